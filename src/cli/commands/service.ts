import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { pathFolders } from '../../cluster/install/locate.ts';
import { cacheFolder } from '../../cluster/install/options.ts';
import { runtimeOf } from '../../cluster/runtime/presence.ts';
import { configOf, loadLayers } from '../../config/layers.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { readRequest } from '../../config/request.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';
import { createLog } from '../../lib/log.ts';
import { PACKAGE_ROOT } from '../../lib/package.ts';
import { printable } from '../../lib/text.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import { usersNamedIn } from '../../routing/rule.ts';
import { askAdmin } from '../admin-client.ts';
import { print, requestOf, type Common } from '../options.ts';
import { whileShowing } from '../progress.ts';
import { Launchd } from '../service/launchd.ts';
import { MARK, type ServiceManager } from '../service/manager.ts';
import { prepareSystem } from '../service/system-files.ts';
import { Systemd } from '../service/systemd.ts';
import {
  hasNeedlessSudo,
  isRoot,
  lacksSudo,
  placesFileOf,
  placesOfService,
  SYSTEM,
  type Places,
} from '../system-places.ts';

/** Homebrew deletes a version's folder at an upgrade, and keeps this link to the current one. */
const NODE = process.execPath.replace(/\/Cellar\/([^/]+)\/[^/]+\//, '/opt/$1/');
const MAIN = join(PACKAGE_ROOT, 'dist/cli/main.js');

export async function install(options: Common): Promise<void> {
  const manager = managerHere();
  if (lacksSudo() && !options.dirNamed)
    throw new ExitpoolError('conflict', 'A second service needs its own --dir, and a profile with other ports.');
  const lines: string[] = [];
  const tell = (line: string): void => void (options.json ? lines.push(line) : console.log(printable(line)));
  const given = { ...options, ...placesFor(options, manager) };
  if (!existsSync(given.profile))
    throw new ExitpoolError(
      'bad_input',
      `There is no profile at ${given.profile}. Write one with \`exitpool init LINK\`, or name yours with --profile.`,
    );
  const request = requestOf(given);
  const env = { ...(await manager.keptVariables()), ...process.env };
  const { profile, variables } = await readRequest(request, { dir: given.dir, log: createLog(), env });
  await assertHasUsers(profile, given.dir);
  const wasRunning = await manager.isRunning();
  if (!wasRunning && (await runtimeOf(given.dir, {})))
    throw new ExitpoolError('conflict', `exitpool already runs in ${given.dir}. Stop it, then run this again.`);

  const own = { profile: request.profile!, dir: given.dir };
  const places = isRoot() ? await prepareSystem({ ...options, ...own }, { profile, code: [NODE, MAIN] }, tell) : own;
  const command = [NODE, MAIN, 'up', '--profile', places.profile, '--dir', places.dir];
  const { EXITPOOL_MIRROR } = process.env;
  await setAside(manager, tell);
  const written = await manager.write({
    command,
    environment: {
      PATH: [...new Set(pathFolders())].join(delimiter),
      EXITPOOL_CACHE: isRoot() ? SYSTEM.cache : cacheFolder(),
    },
    variables: { ...variables, ...(EXITPOOL_MIRROR && { EXITPOOL_MIRROR }) },
  });
  await writeAtomic(placesFileOf(manager.file), `${JSON.stringify({ version: 1, ...places })}\n`);
  for (const file of written) tell(`Wrote ${file}`);
  const account = isRoot() ? SYSTEM.account : undefined;
  const rows = { Node: NODE, Profile: places.profile, State: places.dir, Account: account, Log: manager.commands.log };
  for (const [name, value] of Object.entries(rows)) if (value) tell(`  ${name.padEnd(8)} ${value}`);

  const notes = await start(manager, places.dir).catch((error: unknown) => {
    throw new ExitpoolError('failed', `${manager.file} is written, but the service does not run.\n${messageOf(error)}`);
  });
  tell(
    wasRunning ? `It was running, and goes on. For changed paths, run: ${manager.commands.restart}` : 'exitpool is up.',
  );
  (notes.length > 0 ? notes : ['It starts with the machine.']).forEach(tell);
  if (options.json) print(options, { manager: manager.name, written, command, ...places, account, lines }, String);
}

export async function remove(options: Common): Promise<void> {
  const manager = managerHere();
  const { file } = manager;
  if (!existsSync(file)) {
    const hint = hasNeedlessSudo() ? '. For a service of your own, leave out sudo' : '';
    return print(options, { removed: [] }, () => `There is no ${printable(file)}, so nothing was removed${hint}.`);
  }
  const warn = (error: unknown): void => createLog().warn(messageOf(error));
  await manager.stop().catch(async (error: unknown) => {
    if (await manager.isRunning()) throw error;
    warn(error);
  });
  await setAside(manager, createLog().info);
  for (const each of [file, placesFileOf(file)]) await rm(each, { force: true });
  await manager.forget().catch(() => {});
  const kept = `The profile and the state${isRoot() ? `, and the account ${SYSTEM.account},` : ''} stay.`;
  print(options, { removed: [file] }, () => `Removed ${printable(file)}\n${kept}`);
}

function managerHere(): ServiceManager {
  if (process.platform !== 'darwin') return new Systemd(isRoot());
  if (isRoot()) throw new ExitpoolError('bad_input', "On macOS the service is a user's own. Run this without sudo.");
  return new Launchd();
}

/** What is not named stays as the service has it. A system service that was removed has left its files. */
function placesFor(options: Common, { file }: ServiceManager): Places {
  const left = (name: keyof Places): string => (isRoot() && existsSync(SYSTEM[name]) ? SYSTEM[name] : options[name]);
  const earlier = placesOfService(file) ?? { profile: left('profile'), dir: left('dir') };
  return {
    profile: options.profileNamed ? options.profile : earlier.profile,
    dir: options.dirNamed ? options.dir : earlier.dir,
  };
}

/** With the wrong folder, a household's proxy would ask nobody for a login, and so keep no bedtime. */
async function assertHasUsers(profile: Profile, dir: string): Promise<void> {
  const { config } = configOf(await loadLayers(profile, dir, createLog()));
  const [name] = config.routing.rules.flatMap(usersNamedIn);
  if (name === undefined || config.needsLogin) return;
  throw new ExitpoolError(
    'bad_input',
    `A rule names the user ${name}, but neither the profile nor ${dir} has any user.\nAdd them with \`exitpool users add\`, or name the folder that has them with --dir.`,
  );
}

async function setAside({ file }: ServiceManager, tell: (line: string) => void): Promise<void> {
  if ((await readIfPresent(file))?.includes(MARK) ?? true) return;
  await rename(file, `${file}.bak`);
  tell(`Kept your own file as ${file}.bak`);
}

/** A first start may fetch subscriptions and install programs, hence the patience. */
async function start(manager: ServiceManager, dir: string): Promise<string[]> {
  const notes = await manager.start();
  const outcome = async (): Promise<'up' | 'ended' | undefined> => {
    if ('answer' in (await askAdmin(dir, 'GET', '/api/load-balancer/strategies', undefined, 5 * SECOND))) return 'up';
    return (await manager.isRunning()) ? undefined : 'ended';
  };
  const result = await whileShowing('Starting', () => pollUntil(outcome, { timeoutMs: 3 * MINUTE, everyMs: 200 }));
  if (result === 'up') return notes;
  throw new Error(`It ${result ? 'ended' : 'does not answer yet'}. Its log says why: ${manager.commands.log}`);
}
