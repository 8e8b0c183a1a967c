# A chain of services, in requests a second. Each stage waits while the next is full,
# so only the gateway turns requests away. By what factor can the load grow before
# it refuses one request in a million?
network:
  nodes:
    - name: gateway
      arrival_rate: 100
      service_rate: 1000
      capacity: 40
      routes: {api: 1}
      slowdown: {watch: api, threshold: 8, service_rate: 0}
    - name: api
      servers: 4
      service_rate: 60
      capacity: 8
      routes: {database: 0.8}
      slowdown: {watch: database, threshold: 6, service_rate: 0}
    - name: database
      service_rate: 160
      service: {kind: erlang, stages: 2}
      capacity: 6
question: {kind: max_load, nodes: [gateway], measure: loss, at_most: 1e-6}
seed: 1
