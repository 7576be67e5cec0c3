listen: { socks: 0.0.0.0:1081, http: 8119, admin: 8081, open: true }
admin: { user: operator, password: 'a "b" $c #d' }
upstreams:
  - { link: 'trojan://password@oslo.test:443?sni=cdn.test#Oslo', mux: 4 }
pools:
  web: { exits: 1 }
  video:
    exits: 1
    health: { url: "https://video.test/it's?a=$HOME", status: 200 }
health: { url: 'http://health.test:8000/ok', interval: 5s, timeout: 1500ms }
routing: { default: web }
timeouts: { idle: 1h, halfClosed: 10s }
images: { registry: mirror.test }
docker: { interface: proxy0, subnet: 10.99.0.0/24 }
