listen: { socks: 0.0.0.0:1080, http: 0.0.0.0:8118, share: 0.0.0.0:8443, subscriptions: 0.0.0.0:8444 }
admin: { hosts: [panel.example.org] }
upstreams:
  - trojan://password@tokyo.example:443#Tokyo
pools:
  default: { exits: 1, affinity: client }
share: { protocol: vmess }
levels:
  brief: { idle: 5m, buffer: 64KiB }
users:
  - { name: ann, password: one, level: brief }
  - { name: tv, port: 8119, allow: 0.0.0.0/1, pool: direct }
