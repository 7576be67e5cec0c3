import { constants } from 'node:fs';
import { open, readFile, rm, stat, truncate } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import pidusage from 'pidusage';
import { ExitpoolError } from '../../../lib/errors.ts';
import { makePrivateDir } from '../../../lib/files.ts';
import { MB, MINUTE } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { toolBeside } from '../../../upstreams/cores/command.ts';
import type { ProcessSpec } from '../../render/process-spec.ts';
import {
  OUTPUT_LINES,
  RUN_LIMIT_MS,
  STOP_GRACE_MS,
  type AskToHandOver,
  type Command,
  type Driver,
  type Ran,
} from '../driver.ts';
import {
  findLeftovers,
  isAlive,
  MARKER,
  markerOf,
  noteMarker,
  RETIRED,
  threadStatesIn,
  type Leftover,
} from './leftovers.ts';
import { claimFolder } from './socket-dir.ts';
import { GATEWAY, isStarting, orderSuccessor } from './succession.ts';

const ADOPTED_POLL_MS = 500;
const MAX_LOG_BYTES = MB;

interface Child {
  pid: number;
  revision: string;
  /** Not our child, so only polling tells when it ends. */
  adopted: boolean;
  /** It had started a successor when it was adopted, and may retire unasked. */
  mayRetire?: boolean;
}

/** Runs processes detached and with their output in files, so that they carry traffic on when the supervisor dies. */
export class NativeDriver implements Driver {
  readonly #cluster: string;
  readonly #logDir: string;
  readonly #children = new Map<string, Child>();
  readonly #endings = new Map<string, string>();
  #hadRetired = false;
  #changed = (): void => {};

  private constructor(cluster: string, logDir: string) {
    this.#cluster = cluster;
    this.#logDir = logDir;
  }

  static async open(cluster: string, logDir: string): Promise<NativeDriver> {
    await makePrivateDir(logDir);
    const driver = new NativeDriver(cluster, logDir);
    const leftovers = await findLeftovers(cluster, logDir);
    for (const leftover of leftovers) {
      const { name, pid } = leftover;
      if (name === RETIRED) driver.#hadRetired = true;
      else if (isStarting(leftover, leftovers)) continue;
      else if (driver.#children.has(name)) signalGroup(pid, 'SIGKILL');
      else driver.#children.set(name, adopted(leftover, leftovers));
    }
    return driver;
  }

  /** The names of the processes that run. */
  get names(): string[] {
    return [...this.#children.keys(), ...(this.#hadRetired ? [RETIRED] : [])];
  }

  /** Retired gateways end by themselves, and are stopped only with the cluster. */
  list(wanted: ReadonlyMap<string, ProcessSpec>): Promise<Map<string, boolean>> {
    const running = new Map(
      [...this.#children].map(([name, { revision }]) => [name, wanted.get(name)?.revision === revision]),
    );
    if (this.#hadRetired && !wanted.has(GATEWAY) && !running.has(GATEWAY)) running.set(RETIRED, false);
    return Promise.resolve(running);
  }

  async start({ name, program, args, env, revision, socketFile }: ProcessSpec): Promise<void> {
    // Its folder may have been cleared away with the rest of /tmp.
    if (socketFile) await claimFolder(dirname(socketFile)).then(() => rm(socketFile, { force: true }));
    const marker = markerOf(this.#cluster, name, revision);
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
      subprocess.once(
        'exit',
        (code, signal) =>
          void this.#exited(name, child, signal ? `was killed by ${signal}` : `exited with status ${code}`),
      );
    } finally {
      await log?.close();
    }
  }

  async stop(name: string): Promise<void> {
    if (name === RETIRED) {
      await Promise.all((await this.#find(RETIRED)).map(({ pid }) => terminate(pid)));
      this.#hadRetired = false;
    }
    // A gateway may turn out to have a successor.
    for (let child; (child = this.#children.get(name));) {
      await terminate(child.pid);
      await this.#exited(name, child, 'was stopped');
    }
  }

  async handOver(spec: ProcessSpec, ask: AskToHandOver): Promise<void> {
    const { name, revision } = spec;
    const before = this.#children.get(name);
    try {
      const pid = await orderSuccessor(spec, { cluster: this.#cluster, log: this.#logPath(name) }, ask);
      this.#children.set(name, { pid, revision, adopted: true });
      this.#hadRetired = true;
    } catch (error) {
      // A gateway that is dead or frozen cannot end a successor that hangs.
      if (error instanceof ExitpoolError && error.code !== 'failed')
        for (const { pid } of await this.#find(name)) if (pid !== before?.pid) signalGroup(pid, 'SIGKILL');
      throw error;
    }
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

  async #find(name: string): Promise<Leftover[]> {
    return (await findLeftovers(this.#cluster, this.#logDir)).filter((each) => each.name === name);
  }

  /** A gateway may have left a successor, on the order of an earlier supervisor. */
  async #followGateway(child: Child, hasEnded = false): Promise<void> {
    const found = await this.#find(GATEWAY).catch((): Leftover[] => []);
    const gateways = found.filter(({ pid }) => !hasEnded || pid !== child.pid);
    const current = gateways.find((each) => !isStarting(each, gateways));
    if (!current || this.#children.get(GATEWAY) !== child) return;
    this.#children.set(GATEWAY, adopted(current, gateways));
    if (current.pid === child.pid) return;
    this.#hadRetired = true;
    this.#changed();
  }

  async #exited(name: string, child: Child, ending: string): Promise<void> {
    if (name === GATEWAY && this.#children.get(name) === child) await this.#followGateway(child, true);
    this.#ended(name, child, ending);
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
    for (const [name, child] of this.#children) {
      if (child.adopted && !isAlive(child.pid)) void this.#exited(name, child, 'ended');
      else if (child.mayRetire) void this.#followGateway(child);
    }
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

function adopted({ pid, revision }: Leftover, all: Leftover[]): Child {
  return {
    pid,
    revision,
    adopted: true,
    mayRetire: all.some((other) => other.parent === pid && isStarting(other, all)),
  };
}

async function terminate(pid: number): Promise<void> {
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    signalGroup(pid, signal);
    if (await pollUntil(() => !isAlive(pid), { timeoutMs: STOP_GRACE_MS, everyMs: 10 })) return;
  }
}

function signalGroup(leader: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-leader, signal);
  } catch {
    // The whole group has ended already.
  }
}
