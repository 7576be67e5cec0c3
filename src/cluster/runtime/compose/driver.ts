import { stat } from 'node:fs/promises';
import { addAbortSignal, type Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type Docker from 'dockerode';
import { SECOND } from '../../../lib/units.ts';
import type { ProcessSpec } from '../../render/process-spec.ts';
import { OUTPUT_LINES, RUN_LIMIT_MS, STOP_GRACE_MS, type Command, type Driver, type Ran } from '../driver.ts';
import { bindingsOf, containerFor, LABEL, type Project } from './container.ts';
import { imageDigest } from './images.ts';
import { serviceOf } from './service.ts';

/** Events tell of changes at once; this poll covers a broken event stream. */
const POLL_MS = 5 * SECOND;
/** Compose stops a container just before it replaces it, and must not find it started again. */
const COMPOSE_HEAD_START_MS = 2 * SECOND;
const RESUBSCRIBE_MS = 100;
const KILLED = 137;
const [STDOUT, STDERR] = [1, 2];

/** Runs processes as the containers of a Compose project, through the engine's API. */
export class ComposeDriver implements Driver {
  readonly #docker: Docker;
  readonly #project: Project;
  readonly #containers = new Map<string, Docker.Container>();
  /** The revision that each running container has, by container id. Labels cannot hold it: they never change. */
  readonly #revisions = new Map<string, string>();
  readonly #stoppedByUs = new Set<string>();

  constructor(docker: Docker, project: Project) {
    this.#docker = docker;
    this.#project = project;
  }

  async list(wanted: ReadonlyMap<string, ProcessSpec>): Promise<Map<string, boolean>> {
    const running = new Map<string, boolean>();
    for (const info of await this.#find()) {
      const name = info.Labels[LABEL.service] ?? '';
      const spec = wanted.get(name);
      const container = this.#docker.getContainer(info.Id);
      this.#containers.set(name, container);
      if (info.State === 'running' || info.State === 'paused')
        running.set(name, spec !== undefined && (await this.#isCurrent(info, spec)));
      else if (info.State === 'restarting' && this.#revisions.get(info.Id) !== (spec?.revision ?? ''))
        running.set(name, false);
      // `docker compose start` would start it, and `down` would leave it behind once the file no longer names it.
      // If it cannot be removed now, the next listing tries again.
      else if (!spec && !info.Labels[LABEL.reused]) await container.remove({ v: true }).catch(() => {});
    }
    return running;
  }

  async start(spec: ProcessSpec): Promise<void> {
    let existing = await this.#inspect(spec.name);
    if (existing && !this.#stoppedByUs.delete(spec.name) && mayBeReplacedSoon(existing)) {
      const left = Date.parse(existing.State.FinishedAt) + COMPOSE_HEAD_START_MS - Date.now();
      await sleep(Math.max(0, Math.min(COMPOSE_HEAD_START_MS, left)));
      existing = await this.#inspect(spec.name);
    }
    let id = existing?.Id;
    if (!id || !existing || !canRun(existing, spec)) {
      const digest = await imageDigest(this.#docker, spec.program, this.#project.byManifest);
      if (id) await this.#docker.getContainer(id).remove({ force: true, v: true });
      ({ id } = await this.#docker.createContainer(containerFor(spec, this.#project, digest)));
    }
    await this.#docker.getContainer(id).start().catch(unlessAlreadyDone);
    this.#revisions.set(id, spec.revision);
  }

  async stop(name: string): Promise<void> {
    const container = this.#containers.get(name);
    if (!container) return;
    this.#stoppedByUs.add(name);
    await container.stop({ t: STOP_GRACE_MS / SECOND }).catch(unlessAlreadyDone);
    this.#revisions.delete(container.id);
  }

  async signal(name: string, signal: NodeJS.Signals): Promise<void> {
    await this.#containers.get(name)?.kill({ signal });
  }

  async run({ name }: ProcessSpec, { args }: Command): Promise<Ran> {
    const info = await this.#inspect(name);
    if (!info) throw new Error(`${name} has no container`);
    const options = { Cmd: [info.Path, ...args], AttachStdout: true, AttachStderr: true };
    const exec = await this.#docker.getContainer(info.Id).exec(options);
    const framed = await buffer(addAbortSignal(AbortSignal.timeout(RUN_LIMIT_MS), await exec.start({})));
    const { ExitCode } = await exec.inspect();
    if (ExitCode === null || ExitCode === KILLED) throw new Error(`${info.Path} was cut short in ${name}`);
    return {
      failed: ExitCode !== 0,
      stdout: withoutFrames(framed, STDOUT),
      stderr: withoutFrames(framed, STDERR).toString(),
    };
  }

  async threadStates(name: string): Promise<string[]> {
    const container = this.#containers.get(name);
    if (!container) return [];
    if ((await container.inspect()).State.Paused) return ['T'];
    const { Processes } = (await container.top({ ps_args: '-L -o pid,stat' })) as { Processes: string[][] };
    return Processes.map(([, state = '']) => state);
  }

  async ending(name: string): Promise<string> {
    // With the engine out of reach, all that is known is that it ended.
    const state = (await this.#inspect(name).catch(() => undefined))?.State;
    if (state?.OOMKilled) return 'ran out of memory';
    if (state?.ExitCode === KILLED) return 'was killed';
    return state?.ExitCode ? `exited with status ${state.ExitCode}` : 'ended';
  }

  async output(name: string): Promise<string> {
    const info = await this.#inspect(name);
    if (!info) return '';
    const since = Date.parse(info.State.StartedAt) / SECOND;
    return withoutFrames(
      await this.#docker.getContainer(info.Id).logs({ stdout: true, stderr: true, tail: OUTPUT_LINES, since }),
    ).toString();
  }

  async usage(name: string): Promise<{ cpuMs: number; memoryBytes: number } | undefined> {
    const container = this.#containers.get(name);
    if (!container) return undefined;
    const { cpu_stats: cpu, memory_stats: memory } = await container.stats({ stream: false, 'one-shot': true });
    if (!memory.usage) return undefined;
    // Like `docker stats`, leave out the file cache.
    return {
      cpuMs: cpu.cpu_usage.total_usage / 1e6,
      memoryBytes: memory.usage - (memory.stats.total_inactive_file ?? memory.stats.inactive_file ?? 0),
    };
  }

  watch(changed: () => void): () => void {
    let isWatching = true;
    let events: Promise<Readable | undefined> | undefined;
    const subscribe = async (): Promise<Readable | undefined> => {
      const filters = { label: this.#labels(), event: ['start', 'die', 'destroy'] };
      // The poll subscribes again after a failure.
      const stream = (await this.#docker.getEvents({ filters }).catch(() => (events = undefined))) as
        Readable | undefined;
      // The client's time-out also ends a stream that has merely been quiet.
      const renew = (): void => void (isWatching && (events = sleep(RESUBSCRIBE_MS).then(subscribe).finally(changed)));
      // An error is followed by `close`.
      return stream
        ?.on('data', changed)
        .on('error', () => {})
        .on('close', renew);
    };
    events = subscribe();
    const timer = setInterval(() => {
      events ??= subscribe();
      changed();
    }, POLL_MS);
    return () => {
      isWatching = false;
      clearInterval(timer);
      void events?.then((stream) => stream?.destroy());
    };
  }

  async #isCurrent(info: Docker.ContainerInfo, spec: ProcessSpec): Promise<boolean> {
    const known = this.#revisions.get(info.Id);
    if (known) return known === spec.revision;
    // Compose or the engine started it. It has read its config, unless that was written afterwards.
    const container = await this.#docker.getContainer(info.Id).inspect();
    const writtenAt = spec.configFile ? (await stat(spec.configFile)).mtimeMs : 0;
    const current = canRun(container, spec) && writtenAt <= Date.parse(container.State.StartedAt);
    if (current) this.#revisions.set(info.Id, spec.revision);
    return current;
  }

  async #inspect(name: string): Promise<Docker.ContainerInspectInfo | undefined> {
    const [info] = await this.#find(`${LABEL.service}=${name}`);
    return info && this.#docker.getContainer(info.Id).inspect();
  }

  #find(...labels: string[]): Promise<Docker.ContainerInfo[]> {
    return this.#docker.listContainers({ all: true, filters: { label: [...this.#labels(), ...labels] } });
  }

  #labels(): string[] {
    return [`${LABEL.project}=${this.#project.name}`, `${LABEL.oneOff}=False`, LABEL.supervised];
  }
}

function mayBeReplacedSoon({ State }: Docker.ContainerInspectInfo): boolean {
  return State.Status === 'exited' && State.ExitCode !== KILLED;
}

function canRun({ Config, HostConfig }: Docker.ContainerInspectInfo, spec: ProcessSpec): boolean {
  // Recreating HAProxy cuts every connection, so its new ports or image wait for `docker compose up`.
  if (spec.name === 'haproxy') return true;
  const hasPorts = isDeepStrictEqual(HostConfig.PortBindings ?? {}, bindingsOf(serviceOf(spec)));
  return hasPorts && Config.Image === spec.program && isDeepStrictEqual(Config.Cmd, spec.args);
}

/** The engine answers 304 when the container is in that state already, and 404 when it is gone. */
function unlessAlreadyDone(error: unknown): void {
  if (![304, 404].includes((error as { statusCode: number }).statusCode)) throw error;
}

/** Without a terminal, each piece of output comes behind an 8-byte header, from its stream's number to its length. */
function withoutFrames(framed: Buffer, stream?: number): Buffer {
  const pieces: Buffer[] = [];
  for (let at = 0; at + 8 <= framed.length; at += 8 + framed.readUInt32BE(at + 4)) {
    if (!stream || framed[at] === stream) pieces.push(framed.subarray(at + 8, at + 8 + framed.readUInt32BE(at + 4)));
  }
  return Buffer.concat(pieces);
}
