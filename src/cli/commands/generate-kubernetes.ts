import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { loadSecrets } from '../../cluster/deploy/credentials.ts';
import { REDIS_FILE, renderManifests, SECRET_FILE } from '../../cluster/kubernetes/manifests.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { IMAGE_NAME } from '../../config/profile/sections/kubernetes.ts';
import { readRequest } from '../../config/request.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { makePrivateDir, writeAtomic } from '../../lib/files.ts';
import { createLog } from '../../lib/log.ts';
import { endpointOf, isLoopback } from '../../lib/net/endpoint.ts';
import { PACKAGE } from '../../lib/package.ts';
import { plural } from '../../lib/text.ts';
import { readOwnLists } from '../../routing/lists/load.ts';
import { print, requestOf, shellWord, type Common, type RunOptions } from '../options.ts';

/** A plain `kubectl apply` copies each object into an annotation, which holds 256 KiB. */
const LARGEST_PLAIN_APPLY = 200_000;

export async function generateKubernetes(options: Common & RunOptions & { image?: string }): Promise<void> {
  const log = createLog();
  if (options.demo) throw new ExitpoolError('bad_input', '--demo runs on one machine, and not on Kubernetes.');
  if (options.image !== undefined && !IMAGE_NAME.test(options.image))
    throw new ExitpoolError('bad_input', '--image must be an image name such as registry.example.com/exitpool:1.');
  const loaded = await readRequest(requestOf(options), { dir: options.dir, log });
  const { profile } = loaded;
  const { replicas, namespace, image: named = `exitpool:${PACKAGE.version}` } = profile.kubernetes;
  const image = options.image ?? named;
  assertRedisIsShared(profile);
  await readOwnLists(profile.routing.lists);
  await makePrivateDir(options.dir);
  const secrets = await loadSecrets(options.dir, log);
  const manifests = renderManifests(loaded, secrets, image);

  const dir = join(options.dir, 'kubernetes');
  for (const [name, text] of manifests) await writeAtomic(join(dir, name), text);
  if (!manifests.has(REDIS_FILE)) await rm(join(dir, REDIS_FILE), { force: true });

  const isLarge = Buffer.byteLength(manifests.get(SECRET_FILE)!) > LARGEST_PLAIN_APPLY;
  const next = `kubectl apply ${isLarge ? '--server-side ' : ''}-k ${shellWord(dir)}`;
  const kubectl = namespace ? `kubectl -n ${namespace}` : 'kubectl';
  const host = namespace ? `exitpool.${namespace}` : 'exitpool';
  const { socks, http, admin: adminPort } = profile.listen;
  const admin = { user: profile.admin.user, password: profile.admin.password ? null : secrets.adminPassword.reveal() };
  print(options, { dir, next, image, replicas, admin }, () =>
    [
      `Rendered ${plural(replicas, 'replica')} of ${image} into ${dir}.`,
      '',
      `  Next: ${next}`,
      `        ${kubectl} rollout status deployment/exitpool`,
      '',
      `  Proxy      socks5h://${host}:${socks.port} and http://${host}:${http.port}, inside the cluster`,
      `  Commands   ${kubectl} exec deployment/exitpool -- exitpool status`,
      `  Dashboard  ${kubectl} port-forward service/exitpool-admin ${adminPort.port}`,
      `  Login      ${admin.user}, with ${admin.password ? `the password ${admin.password}` : "the profile's password"}`,
    ].join('\n'),
  );
}

function assertRedisIsShared({ store }: Profile): void {
  if (!store.redis) return;
  if (isLoopback(endpointOf(new URL(store.redis.reveal())).host))
    throw new ExitpoolError(
      'bad_input',
      'store.redis: is on this machine, which pods cannot reach. Name another, or leave it out to get one in the cluster.',
    );
  if (!store.shared)
    throw new ExitpoolError(
      'bad_input',
      "store.shared: must be true, as replicas keep users' passwords and subscriptions in store.redis. Or leave store.redis out to get one in the cluster.",
    );
}
