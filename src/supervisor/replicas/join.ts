/** What a folder brings along from its time as one machine. */
import { randomBytes } from 'node:crypto';
import { join as joinPath } from 'node:path';
import { z } from 'zod';
import { loadIntent } from '../../cluster/deploy/intent-file.ts';
import type { RuntimeContext } from '../../cluster/runtime/runtime.ts';
import { loadAddedRules } from '../../config/added-rules.ts';
import type { Log } from '../../lib/log.ts';
import { readStored } from '../../lib/stored-map.ts';
import { readVersioned, writeVersioned } from '../../lib/versioned-file.ts';
import { loadStoredUsers } from '../../users/stored-users.ts';
import { choiceValues } from '../policy/overrides/choices.ts';
import { banSchema, Overrides, poolOverrideSchema } from '../policy/overrides/state.ts';
import { EmbeddedStore, STORE_FILE } from '../store/embedded.ts';
import { readValues } from '../store/redis.ts';
import { ownerKeyOf, ruleValues, userValues } from './layers.ts';
import type { Lease } from './lease.ts';
import type { RedisLink } from './redis-link.ts';
import { ownCopyFile, type OwnCopy } from './own-copy.ts';
import { difference, type SharedState, type Values } from './shared-state.ts';

export interface Joiner extends RuntimeContext, Pick<OwnCopy, 'leftWith'> {
  id: string;
  /** Where the runtime keeps the store and the intent. */
  runtimeDir: string;
  prefix: string;
}

/** It adds what the others lack. A former replica also makes the edits that it has had since it left. */
export async function join(link: RedisLink, map: SharedState, lease: Lease, joiner: Joiner): Promise<void> {
  const { id, dir, runtimeDir, leftWith, secrets, log } = joiner;
  const edited = await editedValues(dir, log);
  if (leftWith) await map.choose(difference(new Map(leftWith), edited), lease);
  // One replica takes over one machine's store in Redis, so that its usage counts once.
  const isHeir = (map.get('heir') ?? id) === id;
  const inherited = isHeir
    ? await readValues(await link.redis(), joiner.prefix, link.place)
    : new Map<string, string>();
  const store = new EmbeddedStore(joinPath(runtimeDir, STORE_FILE), log);
  const own = await store.load();
  const stored = inherited.size > 0 ? inherited : own;

  const overrides = new Overrides();
  const owners: [string, unknown][] = [];
  for (const key of stored.keys()) {
    const [kind, name = ''] = key.split(':');
    const ban = kind === 'ban' && readStored(stored.get(key), banSchema);
    if (ban) overrides.bans.set(name, ban);
    const override = kind === 'override' && readStored(stored.get(key), poolOverrideSchema);
    if (override) overrides.pools.set(name, override);
    const account = kind === 'account' && readStored(stored.get(key), z.object({ owner: z.string() }));
    if (account) owners.push([ownerKeyOf(name), account.owner]);
  }
  const values: [string, unknown][] = [
    ['heir', id],
    ['salt', randomBytes(16).toString('hex')],
    ['adminPassword', secrets.adminPassword.reveal()],
    ...edited,
    ...owners,
    ...choiceValues({ overrides, intent: await loadIntent(runtimeDir, log) }),
  ];
  await map.offer(new Map(values.filter(([key]) => !map.entries.has(key))), lease);
  if (inherited.size > 0)
    await store.save(new Map([...[...own.keys()].map((key) => [key, undefined] as const), ...inherited]));
}

/** Call it before a replica's folder is edited as one machine's. */
export async function noteLeaving(dir: string, log: Log): Promise<void> {
  const own = await readVersioned(ownCopyFile(dir), log);
  if (own?.hasJoined && !own.leftWith)
    await writeVersioned(ownCopyFile(dir), { ...own, leftWith: [...(await editedValues(dir, log))] });
}

async function editedValues(dir: string, log: Log): Promise<Values> {
  return new Map([...userValues(await loadStoredUsers(dir, log)), ...ruleValues(await loadAddedRules(dir, log))]);
}
