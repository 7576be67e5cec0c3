listen: { socks: 7890, http: 7890, share: 443, subscriptions: 8443, allow: [203.0.113.0/24] }
admin: { password: example }
upstreams:
  - trojan://example@a.example:443#a
share: { protocol: vmess, host: proxy.example }
users:
  - { name: tv, port: 9001, allow: [203.0.113.9] }
store: { redis: 'rediss://:example@redis.example', shared: true }
kubernetes:
  image: registry.example/exitpool:1
  replicas: 5
  namespace: proxy
  service: LoadBalancer
  drain: 10m
