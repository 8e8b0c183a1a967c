# A control flow crosses five switches, each 1 km (5 us) from the next, and each with cross
# traffic of its own. How late is one of its packets in a billion?
network:
  nodes:
    - {name: s1, bandwidth: 10 Gb/s, delay: 5 us}
    - {name: s2, bandwidth: 10 Gb/s, delay: 5 us}
    - {name: s3, bandwidth: 10 Gb/s, delay: 5 us}
    - {name: s4, bandwidth: 10 Gb/s, delay: 5 us}
    - {name: s5, bandwidth: 10 Gb/s, delay: 5 us}
  flows:
    - {name: control, path: [s1, s2, s3, s4, s5], size: 64 B, arrival_rate: 10/s}
    - {name: cross1, path: [s1], size: imix, rate: 5 Gb/s}
    - {name: cross2, path: [s2], size: imix, rate: 7 Gb/s}
    - {name: cross3, path: [s3], size: imix, rate: 6 Gb/s}
    - {name: cross4, path: [s4], size: imix, rate: 6.5 Gb/s}
    - {name: cross5, path: [s5], size: imix, rate: 4 Gb/s}
question: {kind: delay_quantile, flows: [control], at_most: 1e-9}
seed: 1
