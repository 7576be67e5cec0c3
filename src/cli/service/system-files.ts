/** Root's profile and state lie where the service's account cannot go, so it gets copies. */
import { existsSync, statSync } from 'node:fs';
import { copyFile, mkdir, readdir, readFile, realpath, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, relative } from 'node:path';
import { adminFile } from '../../cluster/deploy/credentials.ts';
import { cacheFolder } from '../../cluster/install/options.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { externalListFiles } from '../../config/rule-lists.ts';
import { decodeText } from '../../lib/decode.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { makePrivateDir, writeAtomic } from '../../lib/files.ts';
import { spareOf } from '../../lib/versioned-file.ts';
import type { Common } from '../options.ts';
import { SYSTEM, type Places } from '../system-places.ts';
import { SystemAccount } from './account.ts';
import { run } from './manager.ts';

const STATE_FILES = ['secrets.json', 'users.json'];
const FOLDER = dirname(SYSTEM.profile);

/** Gives the places that the service will use. `tell` hears of each copy. */
export async function prepareSystem(
  given: Pick<Common, 'profile' | 'dir' | 'dirNamed'>,
  { profile, code }: { profile: Profile; code: string[] },
  tell: (line: string) => void,
): Promise<Places> {
  await assertNoUserService();
  const account = await SystemAccount.open();
  await assertReadable(account, code, 'Install Node and exitpool outside a home folder, such as under /usr/local');
  if (existsSync(FOLDER)) await account.share(FOLDER);
  const { certificate, key } = profile.share;
  const named = filesOf(profile);
  const files = named.filter((path) => statSync(path).isFile() && path !== certificate && path !== key);
  // A copy of a certificate would not be renewed, and a folder may hold anything.
  const kept = named.filter((path) => !files.includes(path));
  await assertReadable(account, kept, `Let the group ${SYSTEM.account} read it`);
  const dir = await placeState(account, given);
  const isInPlace = await allReadable(account, [given.profile, ...files]);
  if (!isInPlace) {
    await copyProfile(given.profile, named, (file) => account.can('read', file), tell);
    await account.share(FOLDER);
  }
  if (await copyOnce(given.dir, dir)) {
    // With that login, commands about the old folder would reach the service. A start there writes it anew.
    const { path } = adminFile(given.dir);
    for (const each of [path, spareOf(path)]) await rm(each, { force: true });
    tell(`Copied ${given.dir} to ${dir}, with its users and their usage`);
  }
  await copyOnce(cacheFolder(), SYSTEM.cache);
  for (const folder of [dir, SYSTEM.cache]) await account.own(folder);
  return { profile: isInPlace ? given.profile : SYSTEM.profile, dir };
}

/** At the next boot, the two would race for the ports. */
async function assertNoUserService(): Promise<void> {
  const { SUDO_USER } = process.env;
  const home = SUDO_USER && (await run('getent', 'passwd', SUDO_USER)).split(':')[5];
  if (!home || !existsSync(join(home, '.config/systemd/user/default.target.wants/exitpool.service'))) return;
  const advice = 'First run `exitpool service remove` without sudo.';
  throw new ExitpoolError('conflict', `${SUDO_USER} has a service of their own. ${advice}`);
}

/** The account is given a named folder only if that takes nothing from anybody. */
async function placeState(
  account: SystemAccount,
  { dir, dirNamed }: Pick<Common, 'dir' | 'dirNamed'>,
): Promise<string> {
  const entries = existsSync(dir) ? await readdir(dir) : [];
  if (dir === SYSTEM.dir || account.owns(dir)) return dir;
  if (entries.length === 0) return dirNamed && (await canReach(account, dir)) ? dir : SYSTEM.dir;
  if (dirNamed && !entries.some((name) => STATE_FILES.includes(name)))
    throw new ExitpoolError('bad_input', `${dir} is neither empty nor a state folder of exitpool.`);
  if (existsSync(SYSTEM.dir))
    throw new ExitpoolError(
      'conflict',
      `A copy of ${dir} would replace ${SYSTEM.dir}.\nRemove that, or leave out --dir to use it.`,
    );
  return SYSTEM.dir;
}

export function filesOf(profile: Profile): string[] {
  const { subscriptions, routing, binaries, install, share } = profile;
  const named = [
    ...subscriptions.flatMap(({ file, certificate }) => [file, certificate]),
    ...Object.values(routing.ruleSets).map(({ file }) => file),
    ...routing.lists,
    ...externalListFiles(profile),
    ...Object.values(binaries).filter((program) => program?.includes('/')),
    install.folder,
    share.certificate,
    share.key,
  ];
  return [...new Set(named)].filter((file) => file !== undefined).filter(existsSync);
}

async function allReadable(account: SystemAccount, paths: string[]): Promise<boolean> {
  return (await Promise.all(paths.map((path) => account.can('read', path)))).every(Boolean);
}

async function assertReadable(account: SystemAccount, paths: string[], advice: string): Promise<void> {
  for (const path of paths) {
    if (await account.can('read', path)) continue;
    const other = 'Or run this as an ordinary user, for a service of their own.';
    throw new ExitpoolError('bad_input', `The account ${SYSTEM.account} cannot read ${path}.\n${advice}. ${other}`);
  }
}

async function canReach(account: SystemAccount, dir: string): Promise<boolean> {
  await mkdir(dirname(dir), { recursive: true });
  return account.can('enter or run', dirname(dir));
}

/** What the account can read is named where it is, and the rest goes along. */
async function copyProfile(
  path: string,
  files: string[],
  isReadable: (file: string) => Promise<boolean>,
  tell: (line: string) => void,
): Promise<void> {
  if (path !== SYSTEM.profile && existsSync(SYSTEM.profile))
    throw new ExitpoolError(
      'conflict',
      `The account ${SYSTEM.account} cannot read ${path} or its files, and a copy would replace ${SYSTEM.profile}.\nRemove that, or leave out --profile to use it.`,
    );
  let text = decodeText(await readFile(path));
  await makePrivateDir(FOLDER);
  for (const file of files) {
    const place = (await isReadable(file)) ? file : freeName(basename(file));
    if (place !== file) {
      await copyFile(file, place);
      tell(`Copied ${file} to ${place}`);
    }
    const near = relative(dirname(path), file);
    text = renamed(text, [file, near, `./${near}`, `~/${relative(homedir(), file)}`], place);
  }
  await writeAtomic(SYSTEM.profile, text);
  if (path !== SYSTEM.profile) tell(`Copied ${path} to ${SYSTEM.profile}. From now on, edit that one.`);
}

function freeName(name: string): string {
  const isTaken = (path: string): boolean => existsSync(path) || path === SYSTEM.profile;
  let path = join(FOLDER, name);
  for (let number = 2; isTaken(path); number++) path = join(FOLDER, `${number}-${name}`);
  return path;
}

/** Replaces whole values and the files of `ext:` items, as text, since a YAML round trip would move the comments. */
export function renamed(text: string, spellings: string[], place: string): string {
  const any = spellings.map((each) => each.replace(/[^\w/-]/g, '\\$&')).join('|');
  const value = `(?<=(?:[:-] +|[[,] *)['"]?)(?:${any})/?(?=['"]? *(?:[,\\]}#]|$))`;
  return text.replace(new RegExp(`${value}|(?<=\\bext:)(?:${any})(?=:)`, 'gm'), () => place);
}

async function copyOnce(from: string, to: string): Promise<boolean> {
  const isCopied = !existsSync(to) && existsSync(from);
  // cp(1), since Node's refuses a socket, which a crash may have left.
  if (isCopied) await run('cp', '-a', await realpath(from), to);
  await makePrivateDir(to);
  return isCopied;
}
