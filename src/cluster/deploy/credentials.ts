/** A cluster's own secrets, and the login by which commands reach it. Both files are private to the owner. */
import { randomBytes, randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Log } from '../../lib/log.ts';
import { reachable } from '../../lib/net/endpoint.ts';
import { Secret } from '../../lib/secret.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../../lib/versioned-file.ts';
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
