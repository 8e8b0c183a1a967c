# 600 calls an hour take four minutes each. How many agents answer 80% within 20 seconds?
network:
  nodes:
    - {name: agents, arrival_rate: 600/h, service_rate: 15/h}
question:
  {kind: size_servers, nodes: [agents], measure: delay, part: wait, exceeds: 20 s, at_most: 0.2}
