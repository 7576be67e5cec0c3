import { z } from 'zod';
import type { Profile } from '../../../config/profile/profile.ts';
import { requestSchema } from '../../../config/request.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { readVersioned, storedFile, type VersionedFile } from '../../../lib/versioned-file.ts';
import { CORE_NAMES } from '../../../upstreams/cores/core.ts';

const launch = z.object({
  request: requestSchema,
  /** The environment variables that the profile reads, which a container would lack. */
  variables: z.record(z.string(), z.string()),
  project: z.string(),
  dir: z.string(),
  code: z.object({ root: z.string(), mount: z.string() }),
  /** The host's folders that hold the profile and the files it names. */
  inputs: z.array(z.string()),
  engine: z.object({
    /** What the supervisor mounts. */
    socket: z.string(),
    /** Where the host reaches an engine in a virtual machine. */
    hostSocket: z.string().optional(),
    user: z.string(),
    group: z.string(),
    /** The host's address on its network. */
    machine: z.string().optional(),
    hidesClients: z.boolean().optional(),
  }),
  network: z.object({ subnet: z.string(), interface: z.string() }),
  listen: z.custom<Profile['listen']>((value) => typeof value === 'object'),
  images: z.custom<Profile['images']>((value) => typeof value === 'object'),
  /** The cores that the inventory needs. */
  cores: z.array(z.enum(CORE_NAMES)),
  /** Services of an earlier Compose file that may still have a container. */
  leftovers: z.array(z.string()).default([]),
  /** Compose's hash of each service that the supervisor may have to create, by the service's fingerprint. */
  hashes: z.record(z.string(), z.string()).default({}),
});

/** What `generate` knew of the host, and the settings that only Compose can change. The supervisor never writes it. */
export type Launch = z.output<typeof launch>;

/** Where the host reaches the engine that a folder was generated for. */
export function socketOnHost({ engine }: Launch): string {
  return engine.hostSocket ?? engine.socket;
}

export function launchFile(dir: string): VersionedFile<Launch> {
  return { ...storedFile(dir, 'launch.json', launch), spare: true };
}

export async function readLaunch(dir: string, log: Log): Promise<Launch> {
  const launch = await readVersioned(launchFile(dir), log);
  if (!launch)
    throw new ExitpoolError('bad_input', 'This folder has not been generated. Run `exitpool generate` on the host.');
  return launch;
}
