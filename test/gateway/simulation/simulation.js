/** The gateway's real pools and the supervisor's real policy, with made-up sites, exits and HAProxy, on one virtual clock. */
import { wires } from './wires.js';
import { EventEmitter } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { gatewayPlanOf } from '../../../src/cluster/render/gateway-plan.ts';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { slotName } from '../../../src/cluster/topology/intent.ts';
import { topologyOf } from '../../../src/cluster/topology/topology.ts';
import { Intake } from '../../../src/gateway/listeners/intake.ts';
import { Flow } from '../../../src/gateway/metering/flows.ts';
import { Pools } from '../../../src/gateway/pools/pools.ts';
import { connectedPair } from '../../../src/gateway/streams.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { World } from '../../supervisor/policy/world.js';
import { clientHello } from '../openings.js';

export const URLS = ['http://one.test/generate_204', 'http://two.test/'];
const STEP_MS = 50;
const PATIENCE_MS = 15 * SECOND;
/** A hollow server closes after this long. */
const HOLLOW_MS = 2 * SECOND;
const HELLO = await clientHello();
const LAYOUT = nativeLayout({ firstPort: 61000, socketDir: '/run' });
const SECRETS = { tunnelId: new Secret('00000000-0000-4000-8000-000000000000') };

export class Simulation {
  /** How each site treats each server: `(serverId) => ({ delayMs, status, how: 'silent' | 'reset' })`. */
  sites = new Map();
  /** `{ site, kind, at, waitMs, carrier, status, arrivals }`, once each has ended. */
  visits = [];
  /** The gateway's own. */
  probes = 0;
  /** `{ site, carrier }` for those of them that asked a site. */
  siteProbes = [];
  #plan;
  #open = 0;
  #begun = [];
  /** While it is `hung` it takes connections and no more. While it is `away` it refuses them. */
  #haproxy = { state: 'up', sockets: new Set() };

  /** With `settle: 0`, traffic meets a first start. */
  static async start(listed, settings, { seed, settle = MINUTE, prepare } = {}) {
    const health = { url: URLS[0], secondUrl: URLS[1], ...settings.health };
    const world = new World(listed, { speedTest: false, ...settings, health }, { seed, idleStep: SECOND });
    prepare?.(world);
    world.run(settle);
    vi.useFakeTimers({
      now: world.now,
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'],
    });
    vi.spyOn(Math, 'random').mockImplementation(world.random);
    onTestFinished(() => vi.useRealTimers() && vi.restoreAllMocks());
    const simulation = new Simulation(world);
    await simulation.pools.open({});
    return simulation.run(SECOND);
  }

  constructor(world) {
    this.world = world;
    const picks = new EventEmitter();
    Object.assign(wires, {
      picks: Object.assign(picks, {
        unref: () => picks,
        bind: () => (queueMicrotask(() => picks.emit('listening')), picks),
      }),
      connect: ({ onread }) => this.#connect(onread),
      ask: (line) => this.#ask(line),
    });
    this.pools = new Pools(
      (report) => world.post({ type: 'reported', report }),
      (inbound, { url }, { timeoutMs }) => this.#probe(inbound, url, timeoutMs),
    );
    this.#follow([]);
    world.watchers.push((effects) => this.#follow(effects));
    setInterval(() => this.pools.sweep(), SECOND);
  }

  /** `next` gives each new visit's `[site, kind]`, ten times a second. */
  async run(ms, next) {
    for (let passed = 0; passed < ms; passed += STEP_MS) {
      if (next && passed % 100 === 0) void this.visit(...next());
      await vi.advanceTimersByTimeAsync(STEP_MS);
      this.world.run(STEP_MS);
    }
    return this;
  }

  /** As the watchdog leaves it: killed, and started again. */
  async hangHaproxy(ms, next) {
    const haproxy = this.#haproxy;
    haproxy.state = 'hung';
    await this.run(ms, next);
    haproxy.state = 'away';
    for (const socket of haproxy.sockets) socket.destroy();
    await this.run(500, next);
    haproxy.state = 'up';
  }

  /** Runs until every visit has ended. */
  async finish() {
    while (this.#open > 0) await this.run(STEP_MS);
    return this.visits;
  }

  /** `kind` is 'TLS', or a method of plain HTTP. */
  async visit(site, kind = 'TLS', patienceMs = PATIENCE_MS, { country, session } = {}) {
    const visit = { site, kind, at: this.world.now, arrivals: 0 };
    const [app, client] = connectedPair();
    const flow = new Flow(client, { host: site, port: 443, network: 'tcp', client: '192.0.2.1' }, {});
    const request = `${kind} / HTTP/1.1\r\n${kind === 'POST' ? 'Content-Length: 1\r\n\r\n!' : '\r\n'}`;
    const opening = kind === 'TLS' ? HELLO : Buffer.from(request);
    // The made-up exits find the visit by the host that is dialled.
    Object.assign(flow, { name: site, host: `visit-${this.#begun.push(visit) - 1}.test` });
    flow.sender = { ...flow.sender, country };
    if (session) flow.sender.session = this.pools.sessions.join(flow, session);
    this.#open++;
    const timer = setTimeout(() => app.destroy(), patienceMs);
    app.once('data', (answer) => {
      const [, status, carrier] = /(\d+) (\S+)/.exec(String(answer).replace('HTTP/1.1', ''));
      Object.assign(visit, { status: Number(status), carrier, waitMs: Date.now() - visit.at });
      app.destroy();
    });
    app.once('close', () => {
      clearTimeout(timer);
      this.#open--;
      if (client.errored) visit.refusal = client.errored.message;
      this.visits.push(visit);
    });
    const pool = this.pools.get('default');
    try {
      if (country || session) await pool.awaitOwnExit(flow);
      else if (pool.trouble) await pool.awaitExit(flow);
      await pool.carry(flow, new Intake(client, opening));
    } catch (error) {
      client.destroy(error);
    }
  }

  #follow(effects) {
    const { state } = this.world;
    const plan = gatewayPlanOf(topologyOf(state.setup, LAYOUT, SECRETS, state.intent), {});
    this.pools.follow((this.#plan = plan));
    for (const { type, exit, idleMs } of effects) if (type === 'releaseSites') this.pools.releaseSites(exit.id, idleMs);
  }

  get #cores() {
    return this.world.exits.flatMap((exit) => {
      const core = this.world.cluster.cores.get(exit.id);
      return core ? Object.assign(core, { name: slotName(exit.slot), status: exit.phase.status }) : [];
    });
  }

  #ask(line) {
    const [, name, health] = /^set server \S+\/(\S+) health (\w+)/.exec(line) ?? [];
    const core = this.#cores.find((each) => each.name === name);
    if (core) Object.assign(core, { down: health === 'down', streak: 0 });
    return this.#cores.map((each) => `1 default 1 ${each.name} - ${each.down ? 0 : 2} 0 ${each.weight} \n`).join('');
  }

  /** As HAProxy's config does: the main backend, the reserve, and then the last resort, which knows no checks. */
  #pick(named) {
    const reserve = ({ status }) => ({ starting: 0, down: 1, draining: 1 })[status] ?? 100;
    const listening = this.#cores.filter(({ upAt }) => upAt <= this.world.now);
    const up = listening.filter(({ down }) => !down);
    const backends = [
      [up, ({ weight }) => weight],
      [up, reserve],
      [listening, reserve],
    ];
    const [cores, weightOf] = backends.find(([cores, weightOf]) => cores.some(weightOf)) ?? backends[2];
    let lot = this.world.random() * cores.reduce((sum, core) => sum + weightOf(core), 0);
    return cores.find(({ name }) => name === named) ?? cores.find((core) => (lot -= weightOf(core)) < 0);
  }

  /** When, and how, a request that gets no answer through a core ends. */
  #closeMs(core) {
    const { alive, dies, onlyProbesPass } = core?.server ?? {};
    return !core
      ? 0
      : (alive && !onlyProbesPass) || !this.world.uplink
        ? Infinity
        : ({ reset: 10, hollow: HOLLOW_MS }[dies] ?? Infinity);
  }

  async #probe({ host, port }, url, timeoutMs) {
    this.probes++;
    const { id } =
      this.#plan.pools[0].exits.find((exit) => exit.inbound.port === port && exit.inbound.host === host) ?? {};
    const core = this.world.cluster.cores.get(id);
    const visit = this.#begun[/visit-(\d+)/.exec(url)?.[1]];
    const ms = visit && core?.server.onlyProbesPass ? null : this.world.cluster.request(core, url);
    const { how, delayMs = 0 } = (ms !== null && this.sites.get(visit?.site)?.(core.server.id)) || {};
    if (visit) this.siteProbes.push({ site: visit.site, carrier: core?.server.id });
    const latencyMs = ms === null ? this.#closeMs(core) : how === 'silent' ? Infinity : ms + delayMs;
    await new Promise((resolve) => setTimeout(resolve, Math.min(timeoutMs, latencyMs)));
    return ms === null || how || latencyMs > timeoutMs ? { ok: false, error: 'no answer' } : { ok: true, latencyMs };
  }

  #connect({ buffer, callback }) {
    const socket = new EventEmitter();
    const later = (ms, action) => ms < Infinity && setTimeout(() => socket.destroyed || action(), ms);
    const destroy = () => {
      if (!socket.destroyed) queueMicrotask(() => socket.emit('close', false));
      return Object.assign(socket, { destroyed: true });
    };
    const write = (opening) => {
      if (this.#haproxy.state === 'hung') return this.#haproxy.sockets.add(socket);
      if (this.#haproxy.state === 'away')
        return later(0, () => socket.emit('error', { syscall: 'connect' }) && destroy());
      const headerEnd = 16 + opening.readUInt16BE(14);
      const ticketEnd = 31 + opening.readUInt16BE(29);
      const core = this.#pick(opening.toString('latin1', ticketEnd + 3, Math.max(headerEnd, ticketEnd + 3)));
      const pick = `${opening.toString('latin1', 31, ticketEnd)} ${core?.name} ${core ? 0 : -1}`;
      queueMicrotask(() => wires.picks.emit('message', Buffer.from(pick)));
      const ms = core?.server.onlyProbesPass ? null : this.world.cluster.request(core);
      if (ms === null) return later(this.#closeMs(core), destroy);
      const visit = this.#begun[/visit-(\d+)/.exec(opening.toString('latin1', headerEnd))[1]];
      const { how, delayMs = 0, status = 200 } = this.sites.get(visit.site)?.(core.server.id) ?? {};
      visit.arrivals++;
      if (how) return later(how === 'reset' ? ms + delayMs : Infinity, destroy);
      const answer = `\0\0HTTP/1.1 ${status} ${core.server.id}\r\nContent-Length: 0\r\n\r\n`;
      return later(ms + delayMs, () => callback(buffer().write(answer, 'latin1')));
    };
    return Object.assign(socket, { write, destroy, destroySoon: destroy, end() {}, resume() {}, destroyed: false });
  }
}
