# 32 servers of a rack send bursts to one 100 Gb/s port. How many packets does its buffer lose?
network:
  nodes:
    - {name: port, bandwidth: 100 Gb/s, buffer: 1.5 MB}
  flows:
    - name: servers
      path: [port]
      count: 32
      size: 1500 B
      arrivals: {kind: on_off, peak: 25 Gb/s, mean_on: 20 us, mean_off: 300 us}
question: {kind: loss, nodes: [port]}
stop: {relative_error: 0.1}
seed: 1
