/** This folder makes a rendering real, in files, processes and HAProxy, and keeps what a restart needs to go on. */
import { dirname, relative } from 'node:path';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { sha256 } from '../../lib/hash.ts';
import type { Log } from '../../lib/log.ts';
import { MINUTE } from '../../lib/units.ts';
import type { Balancer } from '../haproxy/balancer.ts';
import type { ProcessSpec } from '../render/process-spec.ts';
import { HAPROXY_FILE, PLAN_FILE } from '../render/processes.ts';
import type { Rendering } from '../render/render.ts';
import type { ProcessManager, ProcessStatus } from '../runtime/process-manager.ts';
import { SharedCores } from '../shared-cores/shared-cores.ts';
import type { ExitReading } from '../topology/readings.ts';
import type { Slot, Topology } from '../topology/topology.ts';
import { FileTree } from './file-tree.ts';

const QUICK_RETRIES = 60;
const QUICK_RETRY_MS = 50;
/** While a reload waits for a busy port, the running HAProxy takes no connections, so it is not tried often. */
const RETRY_REFUSED_MS = MINUTE;

export interface DeployerParts {
  dir: string;
  processes: ProcessManager;
  balancer: Balancer;
  /** Has the gateway take the plan with this digest, and gives the ports that it cannot open. */
  gateway: { follow(digest: string): Promise<string[]> };
  render(topology: Topology): Rendering;
  /** Gets each of HAProxy's readings, after the weights of the topology were set. */
  onReadings(readings: ExitReading[]): void;
  log: Log;
}

/** Brings files, processes and HAProxy in line with the latest topology. A failed step is tried again on the next pass. */
export class Deployer {
  readonly #parts: DeployerParts;
  readonly #files: FileTree;
  readonly #cores: SharedCores;
  #onSeated?: () => void;
  #wanted?: Topology;
  #deployed?: { topology: Topology; rendering: Rendering; isWhole: boolean };
  #followedPlan?: string;
  #followedRoutes?: Topology['routes'];
  #runningShape?: string;
  /** The last config that HAProxy is known to have loaded, and one that it would not. */
  #goodConfig?: string;
  #refusal?: { shape: string; error: unknown; config: Topology['config']; retryAt: number };
  #lastFailure?: string;
  #misses = 0;

  constructor(parts: DeployerParts) {
    this.#parts = parts;
    this.#files = new FileTree(parts.dir);
    this.#cores = new SharedCores({ ...parts, changed: () => this.#onSeated?.() });
  }

  /** Rejects when the files cannot be written or HAProxy refuses them. */
  deploy(topology: Topology): Promise<void> {
    this.#wanted = topology;
    return this.pass();
  }

  /** The topology that the files and processes follow. */
  get topology(): Topology | undefined {
    return this.#deployed?.topology;
  }

  /** Of the exit in a slot of that topology, whether it has a process of its own or not. */
  statusOf(slot: Slot): ProcessStatus {
    return slot.core ? this.#cores.statusOf(slot) : this.#parts.processes.status(slot.name);
  }

  /** Calls `listener` whenever such a status may have changed. */
  onStatus(listener: () => void): void {
    this.#parts.processes.onChange(listener);
    this.#onSeated = listener;
  }

  /** Whether the gateway has yet to take the latest rules. It answers nobody while it indexes them. */
  get isLoadingRules(): boolean {
    return this.#wanted?.routes !== this.#followedRoutes;
  }

  /** Lets the pass under way finish, and starts nothing after it. */
  async stop(): Promise<void> {
    this.#wanted = undefined;
    await this.pass();
    await this.#cores.stop();
    this.#deployed = undefined;
  }

  readonly pass = coalesce(async () => {
    const topology = this.#wanted;
    if (!topology) return;
    this.#expireRefusal(topology);
    try {
      await this.#write(topology);
    } finally {
      this.#cores.sync();
      // A full disk must not stop weights from moving off a dead exit.
      await this.#syncHaproxy(topology);
    }
  });

  /** Says a failure once, however many passes meet it. */
  readonly logFailure = (error: unknown): void => {
    const failure = `cannot apply the latest changes: ${messageOf(error)}`.replace(/\.\w+\.tmp/, '');
    if (failure !== this.#lastFailure) this.#parts.log.error(failure);
    this.#lastFailure = failure;
  };

  /** Its cause, such as a busy port, may have gone by the next change of the Config, or by itself. */
  #expireRefusal({ config }: Topology): void {
    if (!this.#refusal || (this.#refusal.config === config && performance.now() < this.#refusal.retryAt)) return;
    this.#refusal = undefined;
    // The refused config is not on disk.
    if (this.#deployed) this.#deployed.isWhole = false;
  }

  async #write(topology: Topology): Promise<void> {
    if (this.#deployed?.topology === topology && this.#deployed.isWhole) return;
    const rendering = this.#parts.render(topology);
    try {
      await this.#files.write(this.#filesOf(rendering)).finally(() => this.#sendPlan(rendering));
      // Only now that the gateway has the plan may a seat go to another exit.
      await this.#cores.follow(rendering.cores);
    } catch (error) {
      this.#deployInPart(topology, rendering);
      throw error;
    }
    this.#deployed = { topology, rendering, isWhole: true };
    this.#followedRoutes = topology.routes;
    this.#lastFailure = undefined;
    // Starting a container takes a while, and weights must not wait for it.
    void this.#parts.processes.keep(rendering.processes);
  }

  async #sendPlan({ files }: Rendering): Promise<void> {
    const plan = files.get(PLAN_FILE);
    if (plan === undefined || plan === this.#followedPlan || !this.#files.holds(PLAN_FILE, plan)) return;
    for (const problem of await this.#parts.gateway.follow(sha256(plan)))
      this.#parts.log.warn(`the gateway cannot open a port yet: ${problem}`);
    this.#followedPlan = plan;
  }

  /**
   * A process whose config could not be written goes on as it was, or waits. HAProxy and the gateway do with an older one.
   * All wait for the gateway to have the plan, or it would send the sites of a slot's last exit to the next.
   */
  #deployInPart(topology: Topology, rendering: Rendering): void {
    const before = this.#deployed?.rendering;
    const isOnDisk = (path: string): boolean => this.#files.holds(path, rendering.files.get(path));
    // Before the first pass, whatever runs is what the plan on disk was made for.
    const isBehind = before !== undefined && rendering.files.get(PLAN_FILE) !== this.#followedPlan;
    const isReady = ({ configFile }: ProcessSpec): boolean => {
      if (!configFile) return true;
      if (isBehind) return false;
      const folder = `${dirname(relative(this.#parts.dir, configFile))}/`;
      return [...rendering.files.keys()].every((path) => !path.startsWith(folder) || isOnDisk(path));
    };
    const processes = rendering.processes.flatMap((spec) =>
      isReady(spec) ? spec : (before?.processes.filter(({ name }) => name === spec.name) ?? []),
    );
    const haproxy = before && !isOnDisk(HAPROXY_FILE) ? before.haproxy : rendering.haproxy;
    this.#deployed = { topology, rendering: { ...rendering, processes, haproxy }, isWhole: false };
    void this.#parts.processes.keep(processes);
  }

  async #syncHaproxy(topology: Topology): Promise<void> {
    const { balancer } = this.#parts;
    const rendering = this.#deployed?.rendering;
    if (!rendering) return;
    const { shape, text } = rendering.haproxy;
    if (this.#runningShape !== shape) {
      // One that does not answer is being started, from the file.
      this.#runningShape = await balancer.shape().catch(() => undefined);
      if (!this.#runningShape) return this.#passAgainSoon();
      if (this.#runningShape !== shape && this.#refusal?.shape !== shape) await this.#reload(topology, rendering);
    }
    if (this.#runningShape === shape) this.#goodConfig = text;
    try {
      this.#parts.onReadings(await balancer.sync(topology));
      this.#misses = 0;
    } catch (error) {
      this.#runningShape = undefined;
      this.#parts.log.debug(`HAProxy is out of reach: ${messageOf(error)}`);
      this.#passAgainSoon();
    }
    if (this.#refusal?.shape === shape) throw this.#refusal.error;
  }

  /** HAProxy starts within moments. Past those, the regular passes will do. */
  #passAgainSoon(): void {
    if (++this.#misses <= QUICK_RETRIES)
      setTimeout(() => void this.pass().catch(this.logFailure), QUICK_RETRY_MS).unref();
  }

  async #reload({ config }: Topology, rendering: Rendering): Promise<void> {
    const { shape } = rendering.haproxy;
    try {
      await this.#parts.balancer.reload(shape);
      this.#runningShape = shape;
    } catch (error) {
      // One that has died meanwhile refused nothing.
      const stillRuns = await this.#parts.balancer.shape().catch(() => undefined);
      if (!stillRuns || stillRuns === shape) return;
      this.#refusal = { shape, error, config, retryAt: performance.now() + RETRY_REFUSED_MS };
      await this.#files.write(this.#filesOf(rendering));
    }
  }

  /** A config that HAProxy refused stays off the disk, or a restart would find it. */
  #filesOf({ files, haproxy }: Rendering): Map<string, string> {
    return this.#refusal?.shape === haproxy.shape && this.#goodConfig
      ? new Map([...files, [HAPROXY_FILE, this.#goodConfig]])
      : files;
  }
}
