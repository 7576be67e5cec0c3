import { execa } from 'execa';
import type { Program } from '../install/debian.ts';

/** Has HAProxy read a config without serving it. Gives its complaint, or nothing if the config is sound. */
export async function checkHaproxyConfig({ path, env }: Program, configPath: string): Promise<string | undefined> {
  const run = await execa(path, ['-c', '-f', configPath], { env, all: true, reject: false, stdin: 'ignore' });
  return run.failed ? (run.all.split('\n').find((line) => line.includes('[ALERT]')) ?? run.shortMessage) : undefined;
}
