import { createInterface } from 'node:readline/promises';
import { execa } from 'execa';
import { messageOf } from '../../lib/errors.ts';
import { hasApt, unpackPackage, type Packaged } from './debian.ts';
import { locate } from './locate.ts';
import type { InstallOptions } from './options.ts';

interface Manager {
  command: string;
  install: string[];
  /** Where the package is not named after the program. Null: there is none. */
  packages: Partial<Record<Packaged, string | null>>;
}

/** Unlike apt, none of these enables a service on install. Homebrew is last, as Linux may have it beside its own. */
const MANAGERS: Manager[] = [
  { command: 'dnf', install: ['install', '-y'], packages: { v2ray: null, 'redis-server': 'redis' } },
  { command: 'pacman', install: ['-S', '--needed', '--noconfirm'], packages: { 'redis-server': 'valkey' } },
  { command: 'apk', install: ['add'], packages: { 'redis-server': 'redis' } },
  { command: 'zypper', install: ['install', '-y'], packages: { v2ray: 'v2ray-core', 'redis-server': 'redis' } },
  { command: 'brew', install: ['install'], packages: { 'redis-server': 'redis' } },
];

/** Gets a program from the operating system's packages. What it throws says how to do that by hand. */
export async function installOsPackage(program: Packaged, options: InstallOptions, ask = askUser): Promise<void> {
  const command = hasApt() ? undefined : managerCommand(program);
  const byHand =
    command?.join(' ') ??
    `sudo apt-get update && sudo apt-get install -y ${program} && sudo systemctl disable --now ${program}`;
  try {
    if (!options.auto) throw new Error('install.auto is off');
    await (command ? runManager(command, options, ask) : unpackPackage(program, options));
  } catch (error) {
    options.signal?.throwIfAborted();
    throw new Error(`${messageOf(error)}. To install it yourself, run: ${byHand}`, { cause: error });
  }
}

function managerCommand(program: Packaged): [string, ...string[]] {
  const manager = MANAGERS.find(({ command }) => locate(command).length > 0);
  if (!manager) throw new Error(withoutManager(program));
  const name = manager.packages[program];
  if (name === null) throw new Error(`${manager.command} has no package of ${program}`);
  const command: [string, ...string[]] = [manager.command, ...manager.install, name ?? program];
  return manager.command === 'brew' || process.getuid?.() === 0 ? command : ['sudo', ...command];
}

function withoutManager(program: Packaged): string {
  if (process.platform !== 'darwin') return 'no package manager was found (apt-get, dnf, pacman, apk, zypper or brew)';
  return `Homebrew was not found. Get it from https://brew.sh, then run: brew install ${program.replace('-server', '')}`;
}

/** Undefined when there is nobody to ask. */
type Ask = (question: string, signal?: AbortSignal) => Promise<boolean | undefined>;

async function runManager(command: [string, ...string[]], { log, signal }: InstallOptions, ask: Ask): Promise<void> {
  const [program, ...args] = command;
  if (program === 'sudo') {
    const agreed = await ask(`Run "${command.join(' ')}"? [y/N] `, signal);
    if (!agreed) throw new Error(agreed === false ? 'you declined sudo' : 'it takes sudo, with no terminal to ask on');
  }
  log.info(`Running ${command.join(' ')}`);
  // Our stdout is kept for results.
  const { failed } = await execa(program, args, { stdio: ['inherit', 2, 2], cancelSignal: signal, reject: false });
  if (failed) throw new Error(`${program} failed`);
}

const askUser: Ask = async (question, signal) => {
  if (!process.stdin.isTTY || !process.stderr.isTTY) return undefined;
  // Without `terminal`, Ctrl-C stays a signal.
  const lines = createInterface({ input: process.stdin, output: process.stderr, terminal: false });
  const closed = new Promise<string>((resolve) => lines.once('close', () => resolve('')));
  try {
    return /^\s*y(es)?\s*$/i.test(await Promise.race([lines.question(question, { signal }), closed]));
  } finally {
    lines.close();
  }
};
