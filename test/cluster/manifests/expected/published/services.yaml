apiVersion: v1
kind: Service
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
spec:
  type: LoadBalancer
  # Otherwise a client would come with a node's address, and `allow` could not tell it from any other.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: exitpool
  ports:
    - name: socks
      port: 7890
    - name: share
      port: 443
    - name: subscriptions
      port: 8443
    - name: user-9001
      port: 9001
---
apiVersion: v1
kind: Service
metadata:
  name: exitpool-admin
  labels:
    app.kubernetes.io/name: exitpool
spec:
  # It is needed most when no pod is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: exitpool
  ports:
    - name: admin
      port: 8080
      targetPort: admin
