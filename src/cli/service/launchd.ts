import { mkdir } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import Handlebars from 'handlebars';
import { writeAtomic } from '../../lib/files.ts';
import { template } from '../../lib/template.ts';
import { shellWord } from '../options.ts';
import { MARK, run, succeeds, type Service, type ServiceManager } from './manager.ts';

const LABEL = 'exitpool';

const renderAgent = template<Omit<Service, 'variables'> & { header: string; label: string; log: string }>(
  'templates/exitpool.plist.hbs',
  { xml: Handlebars.escapeExpression },
);

/** An agent, which runs while its user is logged in. */
export class Launchd implements ServiceManager {
  readonly name = 'launchd';
  readonly file = join(homedir(), `Library/LaunchAgents/${LABEL}.plist`);
  readonly #log = join(homedir(), 'Library/Logs/exitpool.log');
  readonly #domain = `gui/${process.getuid?.()}`;
  readonly #target = `${this.#domain}/${LABEL}`;
  readonly commands = {
    log: `tail ${shellWord(this.#log)}`,
    restart: 'exitpool service remove && exitpool service install',
  };

  keptVariables(): Promise<NodeJS.ProcessEnv> {
    return Promise.resolve({});
  }

  async write({ command, environment, variables }: Service): Promise<string[]> {
    const view = { command, environment: { ...variables, ...environment }, label: LABEL, log: this.#log };
    await mkdir(dirname(this.#log), { recursive: true });
    await writeAtomic(this.file, renderAgent({ ...view, header: MARK }));
    return [this.file];
  }

  isRunning(): Promise<boolean> {
    return succeeds(run('launchctl', 'print', this.#target));
  }

  async start(): Promise<string[]> {
    if (!(await this.isRunning())) await run('launchctl', 'bootstrap', this.#domain, this.file);
    return ['It runs while you are logged in.'];
  }

  async stop(): Promise<void> {
    if (await this.isRunning()) await run('launchctl', 'bootout', this.#target);
  }

  forget(): Promise<void> {
    return Promise.resolve();
  }
}
