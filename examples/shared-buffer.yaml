# Four output ports keep their packets in one memory.
# How large must it be to be full for less than 1e-12 of the time?
network:
  nodes:
    - {name: port 1, arrival_rate: 0.7, service_rate: 1}
    - {name: port 2, arrival_rate: 0.7, service_rate: 1}
    - {name: port 3, arrival_rate: 0.7, service_rate: 1}
    - {name: port 4, arrival_rate: 0.7, service_rate: 1}
question:
  kind: size_buffer
  nodes: [port 1, port 2, port 3, port 4]
  measure: tail
  at_most: 1e-12
seed: 1
