import { readFile } from 'node:fs/promises';
import { stripVTControlCharacters } from 'node:util';
import { masked } from '../../lib/secret.ts';
import { printable } from '../../lib/text.ts';
import { SECOND } from '../../lib/units.ts';
import { checkArguments } from './command.ts';
import type { CoreBinary } from './core.ts';

const SECRET_VALUE =
  /"(?:id|uuid|pass|password|auth|auth_str|encryption|key|seed|obfs|shortId|short_id|publicKey|\w+_key|\w+_passphrase)":\s*("(?:[^"\\]|\\.){4,}")/g;
const MAX_COMPLAINT = 300;

/** Has the core load a config without serving it. Gives its complaint, or nothing if the config is sound. */
export async function checkConfig(core: CoreBinary, configPath: string): Promise<string | undefined> {
  // Slow to load, and rendering needs only the rest of this file.
  const { execa } = await import('execa');
  const options = { all: true, reject: false, stdin: 'ignore', timeout: 30 * SECOND } as const;
  const run = await execa(core.path, checkArguments(core, configPath), options);
  if (!run.failed) return undefined;
  // A config that cannot be read cannot have been quoted either.
  const config = await readFile(configPath, 'utf8').catch(() => '');
  return complaintIn(run.all || (run.shortMessage ?? ''), config);
}

/** The line of a core's output that says why it stopped, without the credentials in `configJson`, which cores quote. */
export function complaintIn(output: string, configJson: string): string {
  const text = masked(stripVTControlCharacters(output), secretsIn(configJson));
  const lines = text.trim().split('\n');
  const line = lines.find((each) => /^(panic|FATAL|Failed to start|main: )/.test(each)) ?? lines.at(-1) ?? '';
  // v2ray and Xray chain their causes with `>`, the deepest last, each after the name of its package.
  const causes = line.split(' > ').map((cause) => cause.replace(/^(FATAL\[\d+\] |\S+\/\S+: )/, ''));
  return printable(causes.slice(-2).join(': ')).slice(0, MAX_COMPLAINT);
}

export function secretsIn(configJson: string): string[] {
  return [...configJson.matchAll(SECRET_VALUE)]
    .map(([, quoted = '""']) => JSON.parse(quoted) as string)
    .filter((secret) => secret !== 'none');
}
