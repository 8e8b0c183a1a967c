# Three bursty senders, each 300 m (1.5 us) from a port that pauses them at 100 kB.
# The 45 kB of buffer above XOFF is the headroom. Is it enough?
network:
  nodes:
    - name: nic0
      bandwidth: 100 Gb/s
      delay: 1.5 us
      pause: {watch: port, xoff: 100 kB, xon: 80 kB, delay: 1.5 us}
    - name: nic1
      bandwidth: 100 Gb/s
      delay: 1.5 us
      pause: {watch: port, xoff: 100 kB, xon: 80 kB, delay: 1.5 us}
    - name: nic2
      bandwidth: 100 Gb/s
      delay: 1.5 us
      pause: {watch: port, xoff: 100 kB, xon: 80 kB, delay: 1.5 us}
    - {name: port, bandwidth: 100 Gb/s, buffer: 145 kB}
  flows:
    - name: f0
      path: [nic0, port]
      size: 1500 B
      arrivals: {kind: on_off, peak: 100 Gb/s, mean_on: 0.5 us, mean_off: 2.5 us}
    - name: f1
      path: [nic1, port]
      size: 1500 B
      arrivals: {kind: on_off, peak: 100 Gb/s, mean_on: 0.5 us, mean_off: 2.5 us}
    - name: f2
      path: [nic2, port]
      size: 1500 B
      arrivals: {kind: on_off, peak: 100 Gb/s, mean_on: 0.5 us, mean_off: 2.5 us}
question: {kind: loss, nodes: [port]}
stop: {relative_error: 0.1}
seed: 1
