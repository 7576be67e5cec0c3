import { existsSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { isMounted } from '../config/mounted-profile.ts';
import { isImageProfile } from '../config/profile/image.ts';
import type { RunRequest } from '../config/request.ts';
import { ExitpoolError } from '../lib/errors.ts';
import { PACKAGE_ROOT } from '../lib/package.ts';
import { printable, printableJson } from '../lib/text.ts';
import { systemPlaces } from './system-places.ts';

export interface Common {
  /** Both are absolute. */
  profile: string;
  dir: string;
  /** Whether the user named the profile, so that it has to exist. */
  profileNamed: boolean;
  dirNamed?: boolean;
  json?: boolean;
}

export interface RunOptions {
  from?: string[];
  demo?: boolean;
}

/** A published package has no sources. */
const IN_CHECKOUT = existsSync(join(PACKAGE_ROOT, 'tsconfig.json'));
export const CHECKOUT_DIR = join(PACKAGE_ROOT, 'generated');

/** What to type for `exitpool` and for `exitpool up`, where this process was started. */
export function spelling(): { exitpool: string; up: string } {
  if (IN_CHECKOUT && process.cwd() === PACKAGE_ROOT) return { exitpool: 'npx exitpool', up: 'npm start --' };
  // A project's dependency has its command in node_modules/.bin, which only npm puts on PATH.
  const exitpool = basename(dirname(process.argv[1] ?? '')) === '.bin' ? 'npx exitpool' : 'exitpool';
  return { exitpool, up: `${exitpool} up` };
}

export function shellWord(text: string): string {
  return /^[\w./:,-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The line to paste that starts a cluster on these places. */
export function upCommand(places: Pick<Common, 'profile' | 'dir'>): string {
  const usual = usualPlaces();
  const unusual = (['profile', 'dir'] as const).filter((name) => places[name] !== usual[name]);
  return [spelling().up, ...unusual.map((name) => `--${name} ${shellWord(places[name])}`)]
    .join(' ')
    .replace(/ --$/, '');
}

export function withPlaces<T extends Partial<Common>>(options: T): T & Common {
  const usual = usualPlaces();
  return {
    ...options,
    profile: resolve(options.profile ?? usual.profile),
    dir: resolve(options.dir ?? usual.dir),
    profileNamed: options.profile !== undefined,
    dirNamed: options.dir !== undefined,
  };
}

export function usualPlaces({ XDG_CONFIG_HOME, XDG_STATE_HOME } = process.env): Pick<Common, 'profile' | 'dir'> {
  const system = systemPlaces();
  if (system) return { profile: system.profile, dir: system.dir };
  if (IN_CHECKOUT) return { profile: join(PACKAGE_ROOT, 'profiles/default.yaml'), dir: CHECKOUT_DIR };
  const apple = process.platform === 'darwin' ? join(homedir(), 'Library/Application Support') : undefined;
  return {
    profile: join(XDG_CONFIG_HOME || (apple ?? join(homedir(), '.config')), 'exitpool/profile.yaml'),
    dir: join(XDG_STATE_HOME || (apple ?? join(homedir(), '.local/state')), 'exitpool'),
  };
}

/** With `--from` or `--demo`, the usual profile need not exist. */
export function requestOf({ profile, profileNamed, from = [], demo = false }: Common & RunOptions): RunRequest {
  if (demo && from.length > 0)
    throw new ExitpoolError('bad_input', '--demo brings its own servers, so it cannot go with --from.');
  const exists = existsSync(profile);
  const needed = profileNamed || isImageProfile(profile) || (from.length === 0 && !demo);
  // A mounted one's real path is gone after its first change.
  const path = exists && !isMounted(profile) ? realpathSync(profile) : profile;
  return { profile: exists || needed ? path : undefined, from, demo, cwd: process.cwd() };
}

/** Prints the result: as one JSON value, or for people. */
export function print({ json }: Pick<Common, 'json'>, value: unknown, forPeople: () => string): void {
  console.log(json ? printableJson(value) : forPeople());
}

export function printMessage(options: Pick<Common, 'json'>, answer: { message: string }): void {
  print(options, answer, () => `${printable(answer.message)}.`);
}
