# A request passes a pool of web threads, a cache with one thread, and a pool of database
# connections, which it shares with reports. How long does the slowest in 10,000 take?
network:
  nodes:
    - {name: web, servers: 12, service_rate: 100/s, delay: 0.5 ms}
    - {name: cache, service_rate: 2000/s, delay: 0.5 ms}
    - {name: database, servers: 8, service_rate: 200/s}
  flows:
    - {name: requests, path: [web, cache, database], arrival_rate: 900/s}
    - {name: reports, path: [database], arrival_rate: 300/s}
question: {kind: delay_quantile, flows: [requests], at_most: 1e-4}
seed: 1
