import { stringify } from 'yaml';
import { parseProfile, type LoadedProfile } from '../../config/profile/load.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { assertGuarded, listenersOf } from '../../config/profile/sections/listen.ts';
import { fingerprint } from '../../lib/hash.ts';
import { template } from '../../lib/template.ts';
import { SECOND } from '../../lib/units.ts';
import type { ClusterSecrets } from '../topology/topology.ts';
import { PodFiles, PROFILE_KEY } from './pod-files.ts';
import { podProfile } from './pod-profile.ts';

export const REDIS_FILE = 'redis.yaml';
export const SECRET_FILE = 'profile.yaml';

/** Beyond `kubernetes.drain`: for the Service to let go, the last counts, and the processes' end. */
const STOPPING_SECONDS = 30;
const FIRST_UNPRIVILEGED_PORT = 1024;

/** By their names in the folder. */
export function renderManifests(loaded: LoadedProfile, secrets: ClusterSecrets, image: string): Map<string, string> {
  const { profile } = loaded;
  const { kubernetes, listen, store } = profile;
  const secret = secretOf(loaded, secrets);
  const ports = portsOf(profile);
  const view = {
    ...kubernetes,
    image,
    ports,
    adminPort: listen.admin.port,
    isPublished: kubernetes.service !== 'ClusterIP',
    hasLowPort: [...ports, listen.admin].some(({ port }) => port < FIRST_UNPRIVILEGED_PORT),
    graceSeconds: Math.ceil(kubernetes.drain / SECOND) + STOPPING_SECONDS,
    // Salted, since more people may read a Deployment than a Secret.
    storeMark: fingerprint(secrets.tunnelId.reveal(), (store.redis ?? secrets.redisPassword).reveal(), store.prefix),
    redis: !store.redis && {
      image: profile.images.redis,
      password: secrets.redisPassword.reveal(),
      storage: kubernetes.storage && `${Math.ceil(kubernetes.storage / 2 ** 20)}Mi`,
    },
  };
  const names = ['kustomization.yaml', 'replicas.yaml', 'services.yaml', ...(view.redis ? [REDIS_FILE] : [])];
  const rendered = names.map((name) => [name, template(`templates/kubernetes/${name}.hbs`)(view)] as const);
  return new Map([...rendered, [SECRET_FILE, secret]]);
}

function secretOf(loaded: LoadedProfile, secrets: ClusterSecrets): string {
  const files = new PodFiles();
  const text = podProfile(loaded, secrets, files);
  files.assertFitsWith(text);
  // Users that commands have added on this machine stay here, so they guard nothing there.
  const { listen, users } = parseProfile(text, "the pods' profile").profile;
  assertGuarded({ listen, origin: loaded.profile.origin }, users.length > 0);
  const data = [...files.contents].map(([key, bytes]) => [key, bytes.toString('base64')] as const);
  const secret = {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 'exitpool', labels: { 'app.kubernetes.io/name': 'exitpool' } },
    stringData: { [PROFILE_KEY]: text },
    data: data.length > 0 ? Object.fromEntries(data) : undefined,
  };
  // Kubernetes reads YAML 1.1, where a file named `no` would be a flag.
  return `# Its name stays when it changes, so the pods follow it without a rollout.\n${stringify(secret, { lineWidth: 0, version: '1.1' })}`;
}

/** Those of the proxy's Service. */
function portsOf({ listen, users }: Profile): { name: string; port: number }[] {
  const all = [
    ...listenersOf(listen).filter(({ name }) => name !== 'admin'),
    ...users.flatMap(({ port }) => (port ? { name: `user-${port.port}`, port: port.port } : [])),
  ];
  return all.filter(({ port }, index) => all.findIndex((other) => other.port === port) === index);
}
