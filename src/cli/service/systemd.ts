import { appendFile, mkdir } from 'node:fs/promises';
import { homedir, userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { decodeText } from '../../lib/decode.ts';
import { makePrivateDir, readIfPresent, writeAtomic } from '../../lib/files.ts';
import { template } from '../../lib/template.ts';
import { SYSTEM } from '../system-places.ts';
import { MARK, run, succeeds, type Service, type ServiceManager } from './manager.ts';

const UNIT = 'exitpool.service';
/** As systemd reads an EnvironmentFile. A .env parser knows neither its escapes nor that a value may hold a `#`. */
const ASSIGNMENT = /^[ \t]*(\w+)=(?:"((?:[^"\\]|\\[^])*)"|'([^']*)'|(.*))/gm;

export const renderUnit = template<{
  header: string;
  account?: string;
  environment: string;
  variablesFile: string;
  command: string;
}>('templates/exitpool.service.hbs');

/** The system's instance, or that of the user who asks. */
export class Systemd implements ServiceManager {
  readonly name = 'systemd';
  readonly file: string;
  readonly commands: ServiceManager['commands'];
  readonly #isSystem: boolean;
  readonly #scope: string[];
  /** Anybody can read a unit's own variables, with `systemctl show`. */
  readonly #variablesFile: string;

  constructor(isSystem: boolean) {
    const config = process.env.XDG_CONFIG_HOME || join(homedir(), '.config');
    this.#isSystem = isSystem;
    this.#scope = isSystem ? [] : ['--user'];
    this.file = isSystem ? SYSTEM.unit : join(config, 'systemd/user', UNIT);
    this.#variablesFile = join(isSystem ? dirname(SYSTEM.profile) : join(config, 'exitpool'), 'environment');
    const line = (program: string, rest: string): string => [program, ...this.#scope, rest].join(' ');
    this.commands = { log: line('journalctl', '-u exitpool'), restart: line('systemctl', 'restart exitpool') };
  }

  async keptVariables(): Promise<NodeJS.ProcessEnv> {
    const text = decodeText((await readIfPresent(this.#variablesFile)) ?? Buffer.alloc(0));
    return Object.fromEntries(
      [...text.matchAll(ASSIGNMENT)].map(([, name = '', double, single, bare]) => [
        name,
        double?.replace(/\\(["\\`$])/g, '$1') ?? single ?? bare?.trim(),
      ]),
    );
  }

  async write({ command, environment, variables }: Service): Promise<string[]> {
    const unit = renderUnit({
      header: `${MARK}. For changes that last, use \`systemctl edit\`.`,
      account: this.#isSystem ? SYSTEM.account : undefined,
      environment: Object.entries(environment)
        .map(([name, value]) => unitWord(`${name}=${value}`))
        .join(' '),
      variablesFile: this.#variablesFile.replaceAll('%', '%%'),
      command: command.map((word, index) => unitWord(index > 0 ? word.replaceAll('$', '$$$$') : word)).join(' '),
    });
    await mkdir(dirname(this.file), { recursive: true });
    await writeAtomic(this.file, unit, 0o644);
    return (await this.#keep(variables)) ? [this.file, this.#variablesFile] : [this.file];
  }

  isRunning(): Promise<boolean> {
    return succeeds(this.#systemctl('is-active', UNIT));
  }

  async start(): Promise<string[]> {
    await this.#systemctl('daemon-reload');
    await this.#systemctl('enable', '--now', UNIT);
    if (this.#isSystem || (await succeeds(run('loginctl', '--no-ask-password', 'enable-linger')))) return [];
    const { username } = userInfo();
    return [`It runs only while you are logged in, until you run: sudo loginctl enable-linger ${username}`];
  }

  async stop(): Promise<void> {
    await this.#systemctl('disable', '--now', UNIT);
    // With no supervisor to end them, the other processes would stay.
    await succeeds(this.#systemctl('kill', UNIT));
  }

  async forget(): Promise<void> {
    await this.#systemctl('daemon-reload');
    await succeeds(this.#systemctl('reset-failed', UNIT));
  }

  /** The file is the user's too, so lines are only added. Of two with one name, the later counts. */
  async #keep(variables: Service['variables']): Promise<boolean> {
    const kept = await this.keptVariables();
    const lines = Object.entries(variables).flatMap(([name, value]) =>
      kept[name] === value ? [] : `\n${name}=${doubleQuoted(value)}\n`,
    );
    if (lines.length === 0) return false;
    await makePrivateDir(dirname(this.#variablesFile));
    await appendFile(this.#variablesFile, lines.join(''), { mode: 0o600 });
    return true;
  }

  #systemctl(...args: string[]): Promise<string> {
    return run('systemctl', ...this.#scope, ...args);
  }
}

function doubleQuoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

function unitWord(text: string): string {
  return /^[\w./:=@-]+$/.test(text) ? text : doubleQuoted(text).replaceAll('%', '%%').replaceAll('\n', '\\n');
}
