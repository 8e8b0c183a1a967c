# Two on-off flows merge into one port. Each is on a fifth of the time; together they outrun it.
# How many packets must the port hold to lose fewer than one in 1e9?
network:
  nodes:
    - name: video
      arrivals: {kind: mmpp, rates: [0.1, 0.8], switch_rates: [[0, 0.02], [0.08, 0]]}
      service_rate: 4
      capacity: 8
      routes: {port: 1}
    - name: backup
      arrivals: {kind: mmpp, rates: [0, 0.7], switch_rates: [[0, 0.0125], [0.05, 0]]}
      service_rate: 4
      capacity: 8
      routes: {port: 1}
    - name: port
      service_rate: 1
question: {kind: size_buffer, nodes: [port], measure: loss, at_most: 1e-9}
seed: 1
