import { setMaxListeners } from 'node:events';
import { coalesce } from '../base/coalesce.ts';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { MINUTE, SECOND } from '../base/units.ts';
import { Deployer } from '../deploy/deployer.ts';
import type { Stage } from '../deploy/recipes.ts';
import type { Rendering } from '../deploy/render.ts';
import { saveAdminAccess, saveIntent } from '../deploy/stored.ts';
import { Balancer } from '../haproxy/balancer.ts';
import { vlessDial, type Dial } from '../net/tunnel.ts';
import { isLive, type State } from '../policy/state.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Exit } from '../topology/intent.ts';
import { layoutOf, type Layout, type Site } from '../topology/layout.ts';
import { topologyOf, type ClusterSecrets, type Topology } from '../topology/topology.ts';
import type { Catalogue } from './catalogue.ts';
import { runEffect } from './effects.ts';
import { Loop } from './loop.ts';
import { launchInScoutSlot } from './scout-slot.ts';
import { Scout } from './scout.ts';

const TICK_MS = SECOND;
/** After a core could not be installed, or a refresh failed outright. */
const RETRY_MS = 10 * MINUTE;

export interface SupervisorParts {
  /** DIR. */
  dir: string;
  stage: Stage;
  site: Site;
  secrets: ClusterSecrets;
  state: State;
  runtime: Runtime;
  catalogue: Catalogue;
  render(topology: Topology): Rendering;
  log: Log;
}

/** A running cluster: the loop, with the senses that feed it and the hands that serve it. */
export class Supervisor {
  readonly layout: Layout;
  readonly #parts: SupervisorParts;
  readonly #ending = new AbortController();
  readonly #loop: Loop;
  readonly #deployer: Deployer;
  readonly #scout: Scout;
  readonly #timers: NodeJS.Timeout[] = [];
  #topology: Topology;
  #savedProfile?: object;
  #notBefore = { refresh: 0, cores: 0 };

  constructor(parts: SupervisorParts) {
    const { state, stage, runtime, log } = parts;
    const { signal } = this.#ending;
    setMaxListeners(0, signal);
    this.#parts = parts;
    const layout = (this.layout = layoutOf(parts.site, state.setup.profile.listen));
    const balancer = new Balancer(layout);
    this.#loop = new Loop({
      state,
      log,
      now: Date.now,
      commit: this.#commit,
      run: (effect) =>
        runEffect(effect, { layout, balancer, scout: this.#scout, dialThrough: this.#dialThrough, post, signal, log }),
    });
    const { post } = this.#loop;
    const deployer = (this.#deployer = new Deployer({
      dir: stage.dir,
      runtime,
      balancer,
      render: (topology) => parts.render(topology),
      onReadings: (readings) => post({ type: 'readings', readings }),
      log,
    }));
    const launch =
      parts.site.runtime === 'compose' ? launchInScoutSlot({ stage, layout, runtime, deployer }) : undefined;
    this.#scout = new Scout({ dns: () => state.setup.profile.dns, launch, post, signal, log });
    this.#topology = topologyOf(state.setup.profile, parts.site, parts.secrets, state.intent);
  }

  /** To read, never to change. */
  get state(): State {
    return this.#parts.state;
  }

  get topology(): Topology {
    return this.#topology;
  }

  async start(): Promise<void> {
    this.#parts.runtime.onChange(() => this.#reportProcesses());
    this.#loop.post();
    await this.#loop.settled();
    this.#timers.push(setInterval(() => this.#tick(), TICK_MS));
  }

  /** Resolves once HAProxy has the weights that the state shows. */
  async sync(): Promise<void> {
    await this.#deployer.pass().catch(this.#deployer.complain);
  }

  /** Stops deciding. The processes are the caller's to stop or to leave. */
  async stop(): Promise<void> {
    this.#timers.forEach(clearInterval);
    await this.#loop.stop();
    this.#ending.abort();
    await Promise.all([this.#scout.idle(), this.#deployer.stop()]);
  }

  #tick(): void {
    this.#reportProcesses();
    void this.sync();
    this.#keepCatalogueFresh();
  }

  /** Only for the exits whose processes are the deployed ones: a slot's last process says nothing of its next exit. */
  #reportProcesses(): void {
    const slots = this.#deployer.topology?.slots ?? [];
    const statuses = slots.flatMap(({ name, exit }) =>
      exit ? [[exit.id, this.#parts.runtime.status(name)] as const] : [],
    );
    this.#loop.post({ type: 'processes', byExit: Object.fromEntries(statuses) });
  }

  readonly #commit = coalesce(async () => {
    const { dir, stage, site, secrets, state } = this.#parts;
    const topology = (this.#topology = topologyOf(state.setup.profile, site, secrets, state.intent));
    // Failover must go on when the disk is full.
    await saveIntent(stage.dir, state.intent).catch(this.#deployer.complain);
    if (this.#savedProfile !== topology.profile) await saveAdminAccess(dir, topology).catch(this.#deployer.complain);
    this.#savedProfile = topology.profile;
    await this.#deployer.deploy(topology).catch((error: unknown) => {
      this.#deployer.complain(error);
      throw error;
    });
  });

  readonly #dialThrough = (exit: Exit): Dial =>
    vlessDial(this.layout.slot(exit.slot).inbound, this.#parts.secrets.tunnelId);

  #keepCatalogueFresh(): void {
    const { catalogue, state, log } = this.#parts;
    const tunnels = (): Dial[] => state.intent.exits.filter(isLive).slice(0, 2).map(this.#dialThrough);
    const attempt = (job: 'refresh' | 'cores', work: () => Promise<unknown>, pauseMs: number): void => {
      if (Date.now() < this.#notBefore[job]) return;
      this.#notBefore[job] = Infinity;
      work()
        .then(() => {
          if (catalogue.survey.setup !== state.setup) this.#loop.post({ type: 'setup', setup: catalogue.survey.setup });
          this.#notBefore[job] = Date.now() + pauseMs;
        })
        .catch((error: unknown) => {
          if (!this.#ending.signal.aborted) log.warn(messageOf(error));
          this.#notBefore[job] = Date.now() + MINUTE;
        });
    };
    // Waiting for the first exits lets a blocked download go through one of them.
    if (state.intent.exits.some((exit) => exit.status === 'starting') || (state.answeredAt === 0 && state.scouting))
      return;
    if (state.setup.subscriptions.some(({ dueAt }) => dueAt <= Date.now()))
      attempt('refresh', () => catalogue.refresh('due', tunnels()), 0);
    if (catalogue.survey.refused.length > 0) attempt('cores', () => catalogue.getMissingCores(tunnels()), RETRY_MS);
  }
}
