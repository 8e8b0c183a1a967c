# Voice goes before data on a 1 Gb/s link. How late is one voice packet in a billion?
network:
  nodes:
    - {name: uplink, bandwidth: 1 Gb/s, discipline: priority}
  flows:
    - {name: voice, path: [uplink], size: 200 B, rate: 300 Mb/s, priority: 0}
    - {name: data, path: [uplink], size: 1500 B, rate: 600 Mb/s, priority: 1}
question: {kind: delay_quantile, flows: [voice], at_most: 1e-9}
