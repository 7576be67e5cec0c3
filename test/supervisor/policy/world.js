/** A world on a virtual clock round the real `observe`, `obey` and `decide`, wired as the supervisor's loop wires them. */
import { DAY, HOUR, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { obey } from '../../../src/supervisor/policy/overrides/commands.ts';
import { decide } from '../../../src/supervisor/policy/decide.ts';
import { observe } from '../../../src/supervisor/policy/observe.ts';
import { USAGE_EVERY_MS } from '../../../src/supervisor/policy/health/readings.ts';
import { isSmallKey, smallEntries, takeUnsaved } from '../../../src/supervisor/store/entries.ts';
import { State } from '../../../src/supervisor/policy/state.ts';
import { newTurn } from '../../../src/supervisor/policy/turn.ts';
import { emptyIntent, withTimesMoved } from '../../../src/cluster/topology/intent.ts';
import { fromStoredIntent, toStoredIntent } from '../../../src/cluster/deploy/intent-file.ts';
import { Cluster } from './cluster.js';
import { seeded } from '../../lab/seeded.js';
import { setupOf } from './setups.js';

const SCOUT_START_MS = 400;
/** Events this close together share a turn. */
const GRAIN_MS = 100;
/** The polls tick every second for this long after anything has happened, and then skip ahead. */
const ALERT_MS = 5 * SECOND;

export class World {
  now = Date.UTC(2030, 0, 1, 0, 10);
  uplink = true;
  /** Health URLs that are down for everybody. */
  deadUrls = new Set();
  /** On each pool. */
  load = { connections: 0, mbps: 0 };
  /** The chance that an effect, a deployment or a reading comes to nothing. */
  loss = 0;
  /** Every effect so far, with its time. */
  effects = [];
  /** Requests by server id, HAProxy's checks included. */
  probes = new Map();
  store = new Map();
  cluster = new Cluster(this);
  /** Each is called after every turn, with that turn's effects. */
  watchers = [];
  #agenda = [];
  #events = [];
  #life = 0;
  #scoutId;
  #due = { tick: 0, usage: 0, speedTests: this.now + 50 * MINUTE };
  #alertUntil = 0;

  constructor(listed, settings = {}, { seed = 1, idleStep = 5 * SECOND, subscriptions } = {}) {
    Object.assign(this, { random: seeded(seed), idleStep, settings, listed, subscriptions });
    this.servers = new Map(listed.map((server) => [server.id, server]));
    this.state = new State(setupOf(settings, listed, subscriptions), this.#skewed(emptyIntent()));
    this.#turn();
  }

  get exits() {
    return this.state.intent.exits;
  }

  /** The ids of the upstreams whose exits have a status, sorted. */
  having(status) {
    return this.exits.flatMap((exit) => (exit.phase.status === status ? exit.upstream.id : [])).sort();
  }

  get serving() {
    return this.exits.flatMap((exit) => (exit.weight > 0 ? exit.upstream.id : [])).sort();
  }

  exitOf(id) {
    return this.exits.findLast((exit) => exit.upstream.id === id);
  }

  effectsOf(type, since = 0) {
    return this.effects.filter((effect) => effect.type === type && effect.at >= since);
  }

  told(since) {
    return this.effectsOf('log', since)
      .map(({ message }) => message)
      .join('\n');
  }

  change(ids, traits) {
    for (const id of [ids].flat()) Object.assign(this.servers.get(id), traits);
    return this;
  }

  run(duration) {
    const end = this.now + duration;
    while (this.now < end) this.#step(end);
    return this;
  }

  /** Gives how long the condition took to hold. */
  until(condition, limit = HOUR) {
    const start = this.now;
    while (!condition()) {
      if (this.now >= start + limit) throw new Error(`Never came true: ${condition}\n${this.told(start).slice(-1500)}`);
      this.#step(start + limit);
    }
    return this.now - start;
  }

  command(command) {
    const effects = [];
    const outcome = obey(newTurn(this.state, this.now, effects), command);
    this.#turn(effects);
    return outcome;
  }

  /** An operator's choice on HAProxy's page. */
  hold(id, operatorSet) {
    this.cluster.cores.get(this.exitOf(id).id).operatorSet = operatorSet;
    return this.run(this.idleStep + SECOND);
  }

  reload({ settings = this.settings, listed = this.listed, subscriptions = this.subscriptions } = {}) {
    Object.assign(this, { settings, listed, subscriptions });
    for (const server of listed) this.servers.set(server.id, server);
    return this.deliver({ type: 'setup', setup: setupOf(settings, listed, subscriptions) });
  }

  /** Sets the clock by so much, as a sleep does too. The world's own plans keep their distance. */
  jump(byMs, { noticed = true } = {}) {
    this.now += byMs;
    this.#alertUntil += byMs;
    for (const key of Object.keys(this.#due)) this.#due[key] += byMs;
    for (const each of this.#agenda) each.at += byMs;
    for (const core of this.cluster.cores.values())
      for (const key of ['upAt', 'checkAt', 'readAt', 'testedUntil']) core[key] += byMs;
    return noticed ? this.deliver({ type: 'clockJumped', byMs }) : this;
  }

  /** Stops the supervisor, which loses all that it had under way, and starts another from what was stored. */
  restart() {
    this.save();
    this.#life++;
    const intent = this.#skewed(fromStoredIntent(JSON.parse(JSON.stringify(toStoredIntent(this.state.intent)))));
    this.#events = [];
    this.state = new State(setupOf(this.settings, this.listed, this.subscriptions), intent);
    return this.deliver({ type: 'restored', stored: this.store });
  }

  save() {
    for (const key of this.store.keys()) if (isSmallKey(key)) this.store.delete(key);
    for (const [key, value] of [...takeUnsaved(this.state), ...smallEntries(this.state)])
      if (value === undefined) this.store.delete(key);
      else this.store.set(key, value);
  }

  deliver(event) {
    this.post(event);
    this.#alertUntil = this.now + ALERT_MS;
    this.#turn();
    return this;
  }

  post(event) {
    this.#events.push(event);
  }

  after(delay, action) {
    const at = Math.ceil((this.now + Math.max(1, delay)) / GRAIN_MS) * GRAIN_MS;
    this.#agenda.splice(this.#agenda.findLastIndex((each) => each.at <= at) + 1, 0, { at, action });
  }

  reaches(server) {
    return this.uplink && server.alive;
  }

  /** Whether it takes a TCP connection, as a hollow server does too. */
  accepts(server) {
    return this.uplink && (server.alive || server.hollow);
  }

  request(server) {
    const isLost = server.loses > 0 && this.random() < server.loses;
    return this.reaches(server) && !isLost ? server.latency + (2 * this.random() - 1) * server.jitter : null;
  }

  countProbe({ id }) {
    this.probes.set(id, (this.probes.get(id) ?? 0) + 1);
  }

  /** Sets the steady clock years from the time of day, one way and then the other, so that a mix-up of the two shows. */
  #skewed(intent) {
    const clockSkew = (this.#life % 2 ? -1000 : 1000) * DAY;
    const exits = intent.exits.map((exit) => (exit.since ? withTimesMoved(exit, -clockSkew) : exit));
    return { ...intent, exits, clockSkew };
  }

  #step(limit) {
    this.now = Math.max(this.now, Math.min(limit, this.#due.tick, this.#agenda[0]?.at ?? Infinity));
    while (this.#agenda[0]?.at <= this.now) this.#agenda.shift().action();
    if (this.now >= this.#due.tick) this.#sense();
    if (this.#events.length > 0) this.#turn();
  }

  #sense() {
    const [due, { now, cluster }] = [this.#due, this];
    due.tick = now + this.idleStep;
    this.post(cluster.processes());
    if (!this.#lost()) this.post(cluster.readings());
    if (now >= due.usage) {
      due.usage = now + USAGE_EVERY_MS;
      this.#events.push(...cluster.usage());
    }
    if (now >= due.speedTests) {
      due.speedTests += HOUR;
      this.post({ type: 'speedTestsDue' });
    }
  }

  #turn(effects = []) {
    const { state, now } = this;
    for (const event of this.#events.splice(0)) observe(state, event, now);
    effects.push(...decide(state, now));
    if (!this.#lost()) this.cluster.deploy(state.intent.exits);
    for (const effect of effects) {
      this.effects.push({ ...effect, at: now });
      if (effect.type === 'log') this.#alertUntil = now + ALERT_MS;
      else if (!this.#lost()) this.#carryOut(effect);
    }
    if (now < this.#alertUntil || state.discovery.batch?.urgent)
      this.#due.tick = Math.min(this.#due.tick, now + SECOND);
    for (const watch of this.watchers) watch(effects);
  }

  #lost() {
    return this.loss > 0 && this.random() < this.loss;
  }

  #carryOut(effect) {
    const life = this.#life;
    const reply = (delay, event, wanted = () => true) =>
      this.after(delay, () => life === this.#life && wanted() && this.post(event));
    const outcome = (ms) =>
      ms !== null && ms <= effect.timeoutMs
        ? [ms, { ok: true, latencyMs: ms, bodyBytes: 0 }]
        : [
            effect.timeoutMs,
            { ok: false, failure: core?.server.forges ? 'status' : 'timeout', error: 'no answer', bodyBytes: 0 },
          ];
    const core = this.cluster.cores.get(effect.exit?.id);
    if (effect.type === 'probe') {
      const targets = [effect.target, effect.secondTarget].filter(Boolean);
      const outcomes = targets.map(({ url }) => outcome(this.cluster.request(core, url)));
      targets.forEach(() => this.countProbe(effect.exit.upstream));
      const [result, second] = outcomes.map(([, each]) => each);
      const delay = Math.max(...outcomes.map(([ms]) => ms));
      reply(delay, { type: 'probed', exit: effect.exit.id, startedAt: effect.startedAt, result, second });
    } else if (effect.type === 'look' && core) {
      const cause = this.accepts(core.server) ? undefined : 'its server cannot be reached';
      reply(cause ? effect.timeoutMs : 300, { type: 'looked', exit: core.id, startedAt: effect.startedAt, cause });
    } else if (effect.type === 'wake') {
      this.after(effect.afterMs, () => life === this.#life && this.#turn());
    } else if (effect.type === 'releaseSites' && core) {
      if (effect.idleMs === 0) core.server.busySites = 0;
      reply(1, { type: 'sitesCounted', exit: effect.exit.id, sites: core.server.busySites });
    } else if (effect.type === 'locate') {
      const ms = core?.server.address && this.cluster.request(core, effect.url);
      if (ms) reply(ms, { type: 'located', upstream: core.server.id, address: core.server.address });
    } else if (effect.type === 'resolve') {
      const lookUp = (host) => {
        const { resolvesTo: address } = this.listed.find((server) => server.host === host);
        return [host, address ? { address } : { error: 'no such name' }];
      };
      reply(50, { type: 'resolved', lookups: new Map(effect.hosts.map(lookUp)) });
    } else if (effect.type === 'scout') {
      const { id, pool, candidates } = effect;
      const { url } = effect.target;
      this.#scoutId = id;
      const delays = candidates.map(({ upstream: { id: upstream } }) => {
        const server = this.servers.get(upstream);
        const [delay, tested] = outcome(this.deadUrls.has(url) ? null : this.request(server));
        const result = tested.ok ? tested : { ...tested, mayWork: this.accepts(server) };
        reply(SCOUT_START_MS + delay, { type: 'scouted', pool, upstream, url, result }, () => this.#scoutId === id);
        return delay;
      });
      reply(SCOUT_START_MS + Math.max(...delays), { type: 'scoutEnded', id });
    } else if (effect.type === 'speedTest') {
      const { ms, endpoints } = this.cluster.download(core, effect.urls, effect.maxBytes);
      Object.assign(this.effects.at(-1), { ms, bytes: endpoints.reduce((sum, { bytes }) => sum + bytes, 0) });
      reply(ms, { type: 'speedTested', exit: effect.exit.id, endpoints });
    } else if (effect.type === 'setHealth' && core) {
      Object.assign(core, { down: effect.health === 'down', streak: 0 });
    }
  }
}

/** A world whose one pool has `pool` for its settings, a minute after it started. */
export function settled(listed, pool = {}, settings = {}, options = {}) {
  return new World(listed, { pools: { default: pool }, ...settings }, options).run(MINUTE);
}
