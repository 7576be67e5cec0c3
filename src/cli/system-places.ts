import { existsSync, readFileSync, statSync } from 'node:fs';

/** Those of the service that root installs. */
export const SYSTEM = {
  account: 'exitpool',
  unit: '/etc/systemd/system/exitpool.service',
  profile: '/etc/exitpool/profile.yaml',
  dir: '/var/lib/exitpool',
  cache: '/var/cache/exitpool',
};

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** For a command that may be about the wrong cluster, since sudo was left out. */
export const NEEDS_SUDO = `This machine runs exitpool as a system service, with its own profile and state. For that one, use sudo.`;

export function lacksSudo(): boolean {
  return !isRoot() && existsSync(SYSTEM.unit);
}

export function hasNeedlessSudo(): boolean {
  return isRoot() && process.env.SUDO_USER !== undefined && !existsSync(SYSTEM.unit);
}

export interface Places {
  profile: string;
  dir: string;
}

/** It lies beside a service's own file, and names the places in that. */
export function placesFileOf(serviceFile: string): string {
  return `${serviceFile}.json`;
}

/** Every command asks, so this does without a schema. */
export function placesOfService(serviceFile: string): Places | undefined {
  const path = placesFileOf(serviceFile);
  return existsSync(serviceFile) && existsSync(path) ? (JSON.parse(readFileSync(path, 'utf8')) as Places) : undefined;
}

/** While there is a system service, root's commands are about that. */
export function systemPlaces(): Places | undefined {
  return isRoot() ? placesOfService(SYSTEM.unit) : undefined;
}

/** What root has written into the service's folder would be closed to the service. */
export async function handBack(dir: string): Promise<void> {
  const found = dir === systemPlaces()?.dir ? statSync(dir, { throwIfNoEntry: false }) : undefined;
  if (!found) return;
  const { execa } = await import('execa');
  // It fails for a file that the supervisor has just renamed.
  await execa('chown', ['-RP', '--from=0', `${found.uid}:${found.gid}`, dir], { reject: false });
}
