# Its name stays when it changes, so the pods follow it without a rollout.
apiVersion: v1
kind: Secret
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
stringData:
  profile.yaml: |
    subscriptions:
      - name: "provider.example (1)"
        url: "https://provider.example/sub?token=example"
    users:
      - name: "ann"
        password: "example"
    listen:
      socks: "0.0.0.0:1080"
      http: "0.0.0.0:8118"
      admin: "0.0.0.0:8080"
    admin:
      user: "admin"
      password: "adminPassword"
      hosts:
        - "exitpool-admin"
    upstreams: []
    routing:
      lists: []
      ruleSets: {}
    share:
      host: "exitpool"
    store:
      redis: "redis://:redisPassword@exitpool-redis:6379"
      shared: "true"
    install: {}
    kubernetes:
      pod:
        address: "${POD_IP:-}"
        node: "${NODE_IP:-}"
        api: "${KUBERNETES_SERVICE_HOST:-}"
