import { execa } from 'execa';

/** Has HAProxy read a config without serving it. Gives its complaint, or nothing if the config is sound. */
export async function checkHaproxyConfig(
  haproxy: { path: string; env?: Record<string, string> },
  path: string,
): Promise<string | undefined> {
  const run = await execa(haproxy.path, ['-c', '-f', path], {
    env: haproxy.env,
    all: true,
    reject: false,
    stdin: 'ignore',
  });
  return run.failed ? (run.all.split('\n').find((line) => line.includes('[ALERT]')) ?? run.shortMessage) : undefined;
}
