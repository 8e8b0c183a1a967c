# A switch port with XOFF/XON flow control. The unit of time is one packet on the port's link.
# How many packets must the port hold to lose fewer than one in 1e12?
network:
  nodes:
    - name: sender
      arrival_rate: 0.5
      service_rate: 2
      routes: {port: 1}
      # XOFF at 24 packets, XON once the port is down to 12.
      slowdown: {watch: port, threshold: 24, resume_threshold: 12, service_rate: 0}
    - name: port
      arrival_rate: 0.3  # traffic that ignores the pause
      service_rate: 1
question: {kind: size_buffer, nodes: [port], measure: loss, at_most: 1e-12}
seed: 1
