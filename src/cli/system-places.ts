import { existsSync, statSync } from 'node:fs';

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

export function hasSystemService(): boolean {
  return existsSync(SYSTEM.unit);
}

/** While there is a system service, root's commands are about that. */
export function systemPlace(name: 'profile' | 'dir'): string | undefined {
  return isRoot() && hasSystemService() && existsSync(SYSTEM[name]) ? SYSTEM[name] : undefined;
}

/** What root has written into the service's folder would be closed to the service. */
export async function handBack(dir: string): Promise<void> {
  if (!isRoot() || !hasSystemService()) return;
  const [found, account] = [dir, SYSTEM.cache].map((path) => statSync(path, { throwIfNoEntry: false }));
  if (!found?.uid || found.uid !== account?.uid) return;
  const { execa } = await import('execa');
  // It fails for a file that the supervisor has just renamed.
  await execa('chown', ['-RP', `${found.uid}:${found.gid}`, dir], { reject: false });
}
