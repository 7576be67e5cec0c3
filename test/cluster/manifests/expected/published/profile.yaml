# Its name stays when it changes, so the pods follow it without a rollout.
apiVersion: v1
kind: Secret
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
stringData:
  profile.yaml: |
    listen:
      socks: "0.0.0.0:7890"
      http: "0.0.0.0:7890"
      share: "0.0.0.0:443"
      subscriptions: "0.0.0.0:8443"
      allow:
        - "203.0.113.0/24"
      admin: "0.0.0.0:8080"
    admin:
      user: "admin"
      password: "example"
      hosts:
        - "exitpool-admin"
        - "exitpool-admin.proxy"
        - "exitpool-admin.proxy.svc"
        - "exitpool-admin.proxy.svc.cluster.local"
    upstreams:
      - "trojan://example@a.example:443#a"
    share:
      protocol: "vmess"
      host: "proxy.example"
    users:
      - name: "tv"
        port: "0.0.0.0:9001"
        allow:
          - "203.0.113.9"
    store:
      redis: "rediss://:example@redis.example"
      shared: "true"
    kubernetes:
      image: "registry.example/exitpool:1"
      replicas: "5"
      namespace: "proxy"
      service: "LoadBalancer"
      drain: "10m"
      pod:
        address: "${POD_IP:-}"
        node: "${NODE_IP:-}"
        api: "${KUBERNETES_SERVICE_HOST:-}"
    subscriptions: []
    routing:
      lists: []
      ruleSets: {}
    install: {}
