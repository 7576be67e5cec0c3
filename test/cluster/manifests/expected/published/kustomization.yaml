# `exitpool generate` writes this folder anew each time. Keep your own changes in a kustomization that lists it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: 'proxy'
resources:
  - profile.yaml
  - services.yaml
  - replicas.yaml
