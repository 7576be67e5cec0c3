import { execa } from 'execa';
import { MINUTE } from '../../../lib/units.ts';

/** The hash that Compose gives each service of this file. It needs no engine. Without Compose there are none. */
export async function configHashes(file: string): Promise<Record<string, string>> {
  const { stdout } = await execa('docker', ['compose', '--file', '-', 'config', '--hash', '*'], {
    input: file,
    timeout: MINUTE,
    reject: false,
  });
  const lines = [...(stdout ?? '').matchAll(/^(\S+) ([\da-f]{64})$/gm)];
  return Object.fromEntries(lines.map(([, service = '', hash = '']) => [service, hash] as const).sort());
}
