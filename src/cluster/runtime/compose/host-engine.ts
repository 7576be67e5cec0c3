import type Docker from 'dockerode';
import type { Log } from '../../../lib/log.ts';
import { SECOND } from '../../../lib/units.ts';
import { LABEL } from './container.ts';
import { hasImage, pullImage } from './images.ts';
import { socketGroupIn } from './socket-group.ts';

const ASK_LIMIT_MS = 5 * SECOND;
const STOP_LIMIT_MS = 10 * SECOND;

export interface EngineInfo {
  OperatingSystem?: string;
  KernelVersion?: string;
}

/** The engine as `generate` sees it. One that is down, or closed to this user, has no images and no containers. */
export class HostEngine {
  readonly socket: string;
  readonly #docker: Docker;
  readonly #containers?: Docker.ContainerInfo[];

  private constructor(socket: string, docker: Docker, containers?: Docker.ContainerInfo[]) {
    this.socket = socket;
    this.#docker = docker;
    this.#containers = containers;
  }

  /** The cluster's containers are known by their mounts of `dir`, as `docker compose -p` may have renamed the project. */
  static async open(socketPath: string, dir: string): Promise<HostEngine> {
    const { default: Docker } = await import('dockerode');
    const docker = new Docker({ socketPath, timeout: ASK_LIMIT_MS + STOP_LIMIT_MS });
    const query = { all: true, filters: { label: [LABEL.project] }, abortSignal: AbortSignal.timeout(ASK_LIMIT_MS) };
    const all = await docker.listContainers(query).catch(() => undefined);
    const own = all?.find(
      ({ Labels, Mounts }) => Labels[LABEL.settings] && Mounts.some(({ Source }) => Source === dir),
    );
    const containers = all?.filter(({ Labels }) => Labels[LABEL.project] === own?.Labels[LABEL.project]);
    return new HostEngine(socketPath, docker, containers);
  }

  /** The services that have a container which is the supervisor's to start and stop. */
  get supervised(): string[] {
    const supervised = this.#containers?.filter(({ Labels }) => Labels[LABEL.supervised]) ?? [];
    return supervised.flatMap(({ Labels }) => Labels[LABEL.service] ?? []);
  }

  async has(image: string): Promise<boolean> {
    return this.#containers !== undefined && hasImage(this.#docker, image).catch(() => false);
  }

  /** Undefined if the engine did not say. */
  async info(): Promise<EngineInfo | undefined> {
    return this.#containers && (this.#docker.info() as Promise<EngineInfo>).catch(() => undefined);
  }

  /** The group of the engine's own socket, as a container of this Node image sees it. */
  async socketGroup(image: string, log: Log): Promise<string> {
    if (!this.#containers) throw new Error(`it does not answer on ${this.socket}`);
    if (!(await hasImage(this.#docker, image))) {
      log.info(`pulling ${image}`);
      await pullImage(this.#docker, image);
    }
    return socketGroupIn(this.#docker, image);
  }

  runs(service: string): boolean {
    return this.#find(service) !== undefined;
  }

  /** A paused container has one, and one that waits to be restarted has none. Undefined if the engine did not say. */
  hasProcess(service: string): boolean | undefined {
    return this.#containers && this.#find(service, ['running', 'paused']) !== undefined;
  }

  /** Says whether it was running. */
  async stop(service: string): Promise<boolean> {
    const found = this.#find(service);
    if (found) await this.#docker.getContainer(found.Id).stop({ t: STOP_LIMIT_MS / SECOND });
    return found !== undefined;
  }

  #find(service: string, states = ['running', 'restarting']): Docker.ContainerInfo | undefined {
    return this.#containers?.find(({ Labels, State }) => Labels[LABEL.service] === service && states.includes(State));
  }
}
