import { constants } from 'node:fs';
import { open, readFile, rm, stat, truncate } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import pidusage from 'pidusage';
import { makePrivateDir } from '../../../lib/files.ts';
import { MB, MINUTE } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { toolBeside } from '../../../upstreams/cores/command.ts';
import type { ProcessSpec } from '../../render/process-spec.ts';
import { OUTPUT_LINES, RUN_LIMIT_MS, STOP_GRACE_MS, type Command, type Driver, type Ran } from '../driver.ts';
import { findLeftovers, isAlive, MARKER, noteMarker, threadStatesIn } from './leftovers.ts';
import { claimFolder } from './socket-dir.ts';

const ADOPTED_POLL_MS = 500;
const MAX_LOG_BYTES = MB;

interface Child {
  pid: number;
  revision: string;
  /** Not our child, so only polling tells when it ends. */
  adopted: boolean;
}

/** Runs processes detached and with their output in files, so that they carry traffic on when the supervisor dies. */
export class NativeDriver implements Driver {
  readonly #cluster: string;
  readonly #logDir: string;
  readonly #children = new Map<string, Child>();
  readonly #endings = new Map<string, string>();
  #changed = (): void => {};

  private constructor(cluster: string, logDir: string) {
    this.#cluster = cluster;
    this.#logDir = logDir;
  }

  static async open(cluster: string, logDir: string): Promise<NativeDriver> {
    await makePrivateDir(logDir);
    const driver = new NativeDriver(cluster, logDir);
    for (const { name, pid, revision } of await findLeftovers(cluster, logDir)) {
      if (driver.#children.has(name)) signalGroup(pid, 'SIGKILL');
      else driver.#children.set(name, { pid, revision, adopted: true });
    }
    return driver;
  }

  /** The names of the processes that run. */
  get names(): string[] {
    return [...this.#children.keys()];
  }

  list(wanted: ReadonlyMap<string, ProcessSpec>): Promise<Map<string, boolean>> {
    return Promise.resolve(
      new Map([...this.#children].map(([name, { revision }]) => [name, wanted.get(name)?.revision === revision])),
    );
  }

  async start({ name, program, args, env, revision, socketFile }: ProcessSpec): Promise<void> {
    // Its folder may have been cleared away with the rest of /tmp.
    if (socketFile) await claimFolder(dirname(socketFile)).then(() => rm(socketFile, { force: true }));
    const marker = `${this.#cluster}:${name}:${revision}`;
    await noteMarker(this.#logDir, name, marker, args);
    const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND } = constants;
    // Traffic matters more than a log.
    const log = await open(this.#logPath(name), O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0o600).catch(() => undefined);
    try {
      // execa's types know only the first ten descriptors, though it takes any.
      const output = log ? (log.fd as 3) : 'ignore';
      const subprocess = execa(program, args, {
        env: { ...env, [MARKER]: marker },
        stdio: ['ignore', output, output],
        cwd: log ? this.#logDir : '/',
        detached: true,
        reject: false,
      });
      if (subprocess.pid === undefined) throw new Error((await subprocess).originalMessage);
      const child = { pid: subprocess.pid, revision, adopted: false };
      this.#children.set(name, child);
      subprocess.unref();
      subprocess.once('exit', (code, signal) =>
        this.#ended(name, child, signal ? `was killed by ${signal}` : `exited with status ${code}`),
      );
    } finally {
      await log?.close();
    }
  }

  async stop(name: string): Promise<void> {
    const child = this.#children.get(name);
    if (!child) return;
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      signalGroup(child.pid, signal);
      if (await pollUntil(() => !isAlive(child.pid), { timeoutMs: STOP_GRACE_MS, everyMs: 10 })) break;
    }
    this.#ended(name, child, 'was stopped');
  }

  signal(name: string, signal: NodeJS.Signals): Promise<void> {
    const child = this.#children.get(name);
    if (child) signalGroup(child.pid, signal);
    return Promise.resolve();
  }

  async run({ program, env }: ProcessSpec, { tool, args }: Command): Promise<Ran> {
    const path = tool ? await toolBeside(program, tool) : program;
    const ran = await execa(path, args, {
      env,
      encoding: 'buffer',
      stripFinalNewline: false,
      stdin: 'ignore',
      reject: false,
      timeout: RUN_LIMIT_MS,
    });
    if (ran.exitCode === undefined) throw new Error(ran.shortMessage);
    return { failed: ran.failed, stdout: Buffer.from(ran.stdout), stderr: Buffer.from(ran.stderr).toString() };
  }

  async threadStates(name: string): Promise<string[]> {
    const child = this.#children.get(name);
    return child ? threadStatesIn(child.pid) : [];
  }

  ending(name: string): Promise<string> {
    return Promise.resolve(this.#endings.get(name) ?? 'ended');
  }

  async output(name: string): Promise<string> {
    return (await readFile(this.#logPath(name), 'utf8')).trimEnd().split('\n').slice(-OUTPUT_LINES).join('\n');
  }

  async usage(name: string): Promise<{ cpuMs: number; memoryBytes: number } | undefined> {
    const child = this.#children.get(name);
    const used = child && (await pidusage(child.pid));
    return used && { cpuMs: used.ctime, memoryBytes: used.memory };
  }

  watch(changed: () => void): () => void {
    this.#changed = changed;
    const timers = [
      setInterval(() => this.#pollAdopted(), ADOPTED_POLL_MS),
      setInterval(() => void this.#trimLogs(), MINUTE),
    ];
    return () => {
      timers.forEach(clearInterval);
      pidusage.clear();
    };
  }

  #ended(name: string, child: Child, ending: string): void {
    if (this.#children.get(name) !== child) return;
    // HAProxy's workers must not outlive their master and keep its ports.
    signalGroup(child.pid, 'SIGKILL');
    this.#children.delete(name);
    this.#endings.set(name, ending);
    this.#changed();
  }

  #pollAdopted(): void {
    for (const [name, child] of this.#children)
      if (child.adopted && !isAlive(child.pid)) this.#ended(name, child, 'ended');
  }

  async #trimLogs(): Promise<void> {
    const trim = async (path: string): Promise<void> => {
      if ((await stat(path)).size > MAX_LOG_BYTES) await truncate(path);
    };
    await Promise.allSettled(this.names.map((name) => trim(this.#logPath(name))));
  }

  #logPath(name: string): string {
    return join(this.#logDir, `${name}.log`);
  }
}

function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // The whole group has ended already.
  }
}
