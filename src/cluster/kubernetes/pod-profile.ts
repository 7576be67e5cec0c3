/** This folder renders replicas for Kubernetes. Each pod runs the native runtime, on the profile that is made here. */
import { dirname, resolve } from 'node:path';
import { stringify } from 'yaml';
import type { LoadedProfile } from '../../config/profile/load.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { listenersOf } from '../../config/profile/sections/listen.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import { ownPortOf } from '../../users/links.ts';
import type { ClusterSecrets } from '../topology/topology.ts';
import type { PodFiles } from './pod-files.ts';

type Keys = Record<string, unknown>;

/** The manifests set the first two, and the kubelet the third. */
const POD = { address: '${POD_IP:-}', node: '${NODE_IP:-}', api: '${KUBERNETES_SERVICE_HOST:-}' };
const MAX_ADMIN_HOSTS = 32;

/**
 * The profile as written, but listening on the pod's address, with its files beside it and its variables filled in.
 * In the environment, a variable could change only by a rollout.
 */
export function podProfile({ profile, written }: LoadedProfile, secrets: ClusterSecrets, files: PodFiles): string {
  const { admin, share, store, kubernetes } = profile;
  const adminHosts = [...new Set([...admin.hosts, ...namesOf('exitpool-admin', kubernetes.namespace)])];
  const keys = {
    ...written,
    listen: {
      ...keysOf(written.listen),
      ...Object.fromEntries(listenersOf(profile.listen).map((each) => [each.name, onPod(each)])),
    },
    admin: {
      user: admin.user,
      password: (admin.password ?? secrets.adminPassword).reveal(),
      hosts: adminHosts.slice(0, MAX_ADMIN_HOSTS),
    },
    ...sourcesOf(profile, written, files),
    routing: routingOf(profile, keysOf(written.routing), files),
    users: profile.users.map((user, index) => {
      const port = ownPortOf(user);
      return { ...keysOf(listOf(written.users)[index]), port: port && onPod(port) };
    }),
    share: {
      ...keysOf(written.share),
      // Otherwise users' links would name one pod.
      host: share.host ?? profile.certificate?.name ?? namesOf('exitpool', kubernetes.namespace).at(-1),
      certificate: share.certificate && files.add(share.certificate),
      key: share.key && files.add(share.key),
    },
    store: {
      ...keysOf(written.store),
      redis: store.redis?.reveal() ?? `redis://:${secrets.redisPassword.reveal()}@exitpool-redis:6379`,
      shared: 'true',
    },
    // These name programs and folders of this machine.
    binaries: undefined,
    install: { ...keysOf(written.install), folder: undefined },
  };
  const literal = mapTexts(keys, (text) => text.replaceAll('${', () => '$${')) as Keys;
  // Every value is quoted and on one line, so that none is read as anything but what it was.
  return stringify(
    { ...literal, kubernetes: { ...keysOf(literal.kubernetes), pod: POD } },
    { defaultStringType: 'QUOTE_DOUBLE', defaultKeyType: 'PLAIN', doubleQuotedAsJSON: true, lineWidth: 0 },
  );
}

/** Those of `--from` come after the written ones. */
function sourcesOf({ upstreams, subscriptions }: Profile, written: Keys, files: PodFiles): Keys {
  const [links, lists] = [listOf(written.upstreams), listOf(written.subscriptions)];
  return {
    upstreams: upstreams.map(({ link }, index) => links[index] ?? link.reveal()),
    subscriptions: subscriptions.map(({ name, url, file, certificate }, index) => ({
      ...keysOf(lists[index]),
      name,
      url: url?.reveal(),
      file: file && files.add(file),
      certificate: certificate && files.add(certificate),
    })),
  };
}

function routingOf({ routing, origin }: Profile, written: Keys, files: PodFiles): Keys {
  const sets = keysOf(written.ruleSets);
  const withExternalFile = (text: string): string =>
    text.replace(
      /^(\s*ext(?:-domain|-ip)?:)(.+)(?=:[^:]+$)/,
      (_, kind: string, file: string) => kind + files.add(resolve(dirname(origin.readFrom), file)),
    );
  return {
    ...written,
    rules: mapTexts(written.rules, withExternalFile),
    lists: routing.lists.map((path) => files.addLists(path)),
    ruleSets: Object.fromEntries(
      Object.entries(routing.ruleSets).map(([name, { file }]) => [
        name,
        file ? { ...keysOf(sets[name]), file: files.add(file) } : sets[name],
      ]),
    ),
  };
}

function onPod({ host, port }: Endpoint): string {
  return formatEndpoint({ host: host.includes(':') ? '::' : '0.0.0.0', port });
}

function namesOf(service: string, namespace?: string): string[] {
  // A name that ends in a number is taken for an address.
  const endings = namespace ? ['', '.svc', '.svc.cluster.local'].slice(/^\d+$/.test(namespace) ? 1 : 0) : [];
  return [service, ...endings.map((ending) => `${service}.${namespace}${ending}`)];
}

/** None for a shorthand. */
function keysOf(value: unknown): Keys {
  return typeof value === 'object' ? (value as Keys) : {};
}

function listOf(value: unknown): unknown[] {
  return value === undefined ? [] : [value].flat();
}

function mapTexts(value: unknown, change: (text: string) => string): unknown {
  if (typeof value === 'string') return change(value);
  if (Array.isArray(value)) return value.map((each) => mapTexts(each, change));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, mapTexts(each, change)]));
}
