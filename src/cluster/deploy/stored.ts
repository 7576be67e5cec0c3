/** The small files in which a cluster's folder remembers itself. All are private to the owner. */
import { randomBytes, randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Log } from '../../lib/log.ts';
import { reachable } from '../../lib/net/endpoint.ts';
import { Secret } from '../../lib/secret.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../lib/versioned-file.ts';
import type { Upstream } from '../../upstreams/upstream.ts';
import { emptyIntent, type Intent } from '../topology/intent.ts';
import type { ClusterSecrets, Topology } from '../topology/topology.ts';

const secretsSchema = z.object({
  tunnelId: z.uuid(),
  adminPassword: z.string().min(1),
  redisPassword: z.string().regex(/^[\w-]+$/),
});

/** Made on first use. */
export async function loadSecrets(dir: string, log: Log): Promise<ClusterSecrets> {
  const file = { ...storedFile(dir, 'secrets.json', secretsSchema), spare: true };
  const password = (): string => randomBytes(15).toString('hex');
  const found = await readVersioned(file, log);
  const values = found ?? { tunnelId: randomUUID(), adminPassword: password(), redisPassword: password() };
  if (!found) await writeVersioned(file, values);
  return {
    tunnelId: new Secret(values.tunnelId),
    adminPassword: new Secret(values.adminPassword),
    redisPassword: new Secret(values.redisPassword),
  };
}

const endpoint = z.object({ host: z.string(), port: z.number() });
const adminSchema = z.object({ endpoint, user: z.string(), password: z.string() });
export type AdminAccess = z.output<typeof adminSchema>;

/** Commands find the cluster through this file, so they work while the profile is being edited. */
export function adminFile(dir: string): VersionedFile<AdminAccess> {
  return { ...storedFile(dir, 'admin.json', adminSchema), spare: true };
}

export async function saveAdminAccess(dir: string, { config, login }: Topology): Promise<void> {
  await writeVersioned(adminFile(dir), {
    endpoint: reachable(config.listen.admin),
    user: login.user,
    password: login.password.reveal(),
  });
}

const storedExit = z.looseObject({
  id: z.string(),
  pool: z.string(),
  slot: z.int().positive(),
  status: z.string(),
  weight: z.number(),
  core: z.looseObject({ name: z.string(), path: z.string() }),
  settings: z.looseObject({ checkTarget: endpoint }),
  upstream: z.looseObject({ id: z.string(), dial: z.looseObject({}) }),
});

const intentSchema = z.object({
  pools: z.array(z.looseObject({ name: z.string(), index: z.int(), target: z.int() })),
  slots: z.array(z.string().nullable()),
  exits: z.array(storedExit),
  exitsStarted: z.int(),
  barred: z.array(z.object({ name: z.string(), why: z.string() })).optional(),
});

export async function loadIntent(dir: string, log: Log): Promise<Intent> {
  // Checked but not rebuilt: the schema would reorder the keys, and the same intent would be saved as other bytes.
  const asWritten = z.custom<Intent>((data) => intentSchema.safeParse(data).success);
  const intent = (await readVersioned(storedFile(dir, 'intent.json', asWritten), log)) ?? emptyIntent();
  for (const { upstream } of intent.exits) upstream.dial = new Secret(upstream.dial as unknown as Upstream);
  return intent;
}

export async function saveIntent(dir: string, intent: Intent): Promise<void> {
  const exits = intent.exits.map((exit) => ({
    ...exit,
    upstream: { ...exit.upstream, dial: exit.upstream.dial.reveal() },
  }));
  await writeVersioned<object>(storedFile(dir, 'intent.json', intentSchema), { ...intent, exits });
}
