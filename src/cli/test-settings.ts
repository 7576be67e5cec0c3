/** What `exitpool test` runs with: its options, else the profile's settings, else the defaults. */
import { existsSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { loadProfile } from '../config/profile/load.ts';
import { profileSchema, type Profile } from '../config/profile/profile.ts';
import { refuse } from '../lib/errors.ts';
import { getOrInsert } from '../lib/maps.ts';
import { resolveOverHttps } from '../lib/net/doh.ts';
import { webUrl } from '../lib/net/endpoint.ts';
import { MINUTE, parseDuration } from '../lib/units.ts';
import { TESTER_DEFAULTS, type TesterOptions } from '../upstreams/probing/tester.ts';
import type { ArgumentOptions } from '../upstreams/subscriptions/arguments.ts';
import type { Common } from './options.ts';

export type TestOptions = Partial<Common & Record<'url' | 'out' | 'timeout' | 'concurrency' | 'protocol', string>>;

type Settings = Pick<Profile, 'binaries' | 'install' | 'dns' | 'health' | 'listen'> &
  Required<Pick<ArgumentOptions, 'subscriptions'>>;

const MAX_CONCURRENCY = 1000;

export async function settingsFrom({ profile: path, profileNamed }: TestOptions): Promise<Settings> {
  return path && (profileNamed || existsSync(path)) ? (await loadProfile(path)).profile : profileSchema.parse({});
}

export function testerOptions(options: TestOptions, { health, dns }: Settings): Omit<TesterOptions, 'cores'> {
  const { url = health.url } = options;
  if (!webUrl(url)) refuse('--url must be an http:// or https:// URL');
  const timeoutMs = options.timeout === undefined ? health.timeout : (parseDuration(options.timeout) ?? 0);
  if (timeoutMs < 100 || timeoutMs > 10 * MINUTE) refuse('--timeout must be a time from 100ms to 10m, such as 5s');
  const concurrency = Number(options.concurrency ?? TESTER_DEFAULTS.concurrency);
  if (!Number.isInteger(concurrency) || concurrency < 1 || concurrency > MAX_CONCURRENCY) {
    refuse(`--concurrency must be a whole number from 1 to ${MAX_CONCURRENCY}`);
  }
  const status = url === health.url ? health.status : undefined;
  return { url, status, timeoutMs, concurrency, resolve: dns && resolverAt(dns.url, timeoutMs) };
}

/** The file that `--out` will replace, checked before the test so that no run is wasted. */
export async function outputFile(path: string): Promise<string> {
  if (!path) refuse('--out needs a file name');
  if (!existsSync(path)) return path;
  if (!(await stat(path)).isFile()) refuse(`--out: ${path} is not a regular file`);
  return realpath(path);
}

function resolverAt(url: string, timeoutMs: number): (host: string) => Promise<string> {
  const asked = new Map<string, Promise<string[]>>();
  return async (host) => {
    // It throws when there is none.
    return (await getOrInsert(asked, host, () => resolveOverHttps(host, { url, timeoutMs })))[0]!;
  };
}
