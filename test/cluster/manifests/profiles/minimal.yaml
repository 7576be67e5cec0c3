subscriptions:
  - https://provider.example/sub?token=example
users:
  - { name: ann, password: example }
