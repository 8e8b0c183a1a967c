# Three ports share 100 kB. A port takes a packet only while it holds less than alpha times
# what is free. One port is overloaded; what does a quiet one lose?
network:
  nodes:
    - {name: quiet, bandwidth: 10 Gb/s}
    - {name: busy, bandwidth: 10 Gb/s}
    - {name: hot, bandwidth: 10 Gb/s}
  flows:
    - {name: web, path: [quiet], size: 1500 B, rate: 6 Gb/s}
    - {name: video, path: [busy], size: 1500 B, rate: 8 Gb/s}
    - {name: backup, path: [hot], size: 1500 B, rate: 12 Gb/s}
  pools:
    - {name: memory, nodes: [quiet, busy, hot], buffer: 100 kB, alpha: 1}
question: {kind: loss, nodes: [quiet]}
stop: {relative_error: 0.1}
seed: 1
