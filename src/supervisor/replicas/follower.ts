import pLimit from 'p-limit';
import type { AddedRule } from '../../config/added-rules.ts';
import type { Layers } from '../../config/layers.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { markOf } from '../../lib/mark.ts';
import { PACKAGE } from '../../lib/package.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { StoredUsers } from '../../users/stored-users.ts';
import type { Context } from '../context.ts';
import { choiceValues, isChoiceKey, isShared } from '../policy/overrides/choices.ts';
import type { Command } from '../policy/overrides/commands.ts';
import { ruleValues, settledUsers, userChanges } from './layers.ts';
import type { Replicas, Writer } from './replicas.ts';
import type { Member } from './heartbeat.ts';
import { difference, type Values } from './shared-state.ts';

const RETRY_MS = 5 * SECOND;
/** A replica that is away may come back with a newer profile than the others have. */
const AWAY_COUNTS_MS = 5 * MINUTE;

/** Hands an edit of the users or the rules to the other replicas. */
export type SaveForAll = (edited: { storedUsers: StoredUsers } | { addedRules: AddedRule[] }) => Promise<void>;

/** Keeps a running supervisor in step with the shared state, and makes its changes there. */
export class Follower {
  readonly #context: Context;
  readonly #replicas: Replicas;
  readonly #publish: () => Promise<void>;
  readonly #commands = pLimit(1);
  /** The map and the profile that the layers were last made from, and that were last settled. */
  #followed: unknown[] = [];
  #settled: unknown[] = [];
  #retryAt = 0;
  #told?: string;
  /** The bans, overrides and selections that the policy was last given. */
  #given?: { values: Values; profile: string };
  #mark?: { of: unknown; text: string };
  #isSettling = false;

  /** `publish` puts the loader's setup in force, and stores its layers. */
  constructor(context: Context, replicas: Replicas, publish: () => Promise<void>) {
    this.#context = context;
    this.#replicas = replicas;
    this.#publish = publish;
    replicas.reports.profile = () => this.#profileMark();
  }

  /** Puts in force whatever is new. It never rejects. */
  async follow(): Promise<void> {
    await Promise.all([this.#followLayers(), this.followChoices()]);
    if (this.#isSettling || this.#replicas.trouble) return;
    this.#isSettling = true;
    await this.#settle().catch((error: unknown) => this.#context.log.debug(messageOf(error)));
    this.#isSettling = false;
  }

  readonly followChoices = coalesce(() => this.#commands(() => this.#giveChoices()));

  /** Runs an edit on the latest users and rules, while no other replica changes anything. */
  edit(work: (layers: Layers, save: SaveForAll) => Promise<void>): Promise<void> {
    const { map } = this.#replicas;
    return this.#replicas.change(async ({ choose }) => {
      await this.#followLayers();
      const before = this.#replicas.layersFor(this.#context.loader.layers.profile);
      await work(before, (edited) =>
        choose(
          'storedUsers' in edited
            ? userChanges(map, before.storedUsers, edited.storedUsers)
            : difference(ruleValues(before.addedRules), ruleValues(edited.addedRules)),
        ),
      );
      await this.#followLayers();
    });
  }

  /** Carries out an operator's command, for all replicas if it is one that they share. */
  async command(command: Command): Promise<string> {
    const { state, loop } = this.#context;
    const isOwn = command.type === 'drain' || command.type === 'swap';
    const where = isOwn ? `; this is on ${this.#replicas.name} alone, and a ban is for every replica` : '';
    if (!isShared(state, command)) return (await loop.command(command)) + where;
    const carryOut = async ({ choose }: Writer): Promise<string> => {
      await this.#giveChoices();
      const before = structuredClone(choiceValues(state));
      const outcome = await loop.command(command);
      await choose(difference(before, choiceValues(state))).catch(async (error: unknown) => {
        this.#given = undefined;
        await this.#giveChoices();
        throw error;
      });
      await this.#giveChoices();
      return outcome + where;
    };
    return this.#replicas.change((writer) => this.#commands(() => carryOut(writer)));
  }

  readonly #followLayers = coalesce(async () => {
    const { loader, signal, log } = this.#context;
    const sources = [this.#replicas.map.entries, this.#replicas.hasJoined, loader.layers.profile];
    if (signal.aborted || (isSame(sources, this.#followed) && performance.now() < this.#retryAt)) return;
    [this.#followed, this.#retryAt] = [sources, Infinity];
    try {
      if ((await loader.followReplicas()) || this.#told) await this.#publish();
      this.#told = undefined;
    } catch (error) {
      const message = `the users and rules that the replicas share are not in force here: ${messageOf(error)}`;
      if (message !== this.#told && !signal.aborted) log.warn(message);
      [this.#told, this.#retryAt] = [message, performance.now() + RETRY_MS];
    }
  });

  /** The policy drops a choice that its profile has outdated. So after a new profile it is given all of them again. */
  async #giveChoices(): Promise<void> {
    if (!this.#replicas.hasJoined) return;
    const { state, loop } = this.#context;
    const [values, profile] = [this.#sharedChoices(), markOf(state.setup.config.pools)];
    const changes = difference(this.#given?.profile === profile ? this.#given.values : choiceValues(state), values);
    this.#given = { values, profile };
    if (changes.size > 0) await loop.deliver({ type: 'chosen', changes });
  }

  #sharedChoices(): Values {
    const entries = [...this.#replicas.map.entries].filter(([key]) => isChoiceKey(key));
    return new Map(entries.flatMap(([key, { value }]) => (value === undefined ? [] : [[key, value]])));
  }

  /** What a profile has outdated is dropped for good only when every replica has that profile. */
  async #settle(): Promise<void> {
    const { loader, state, loop, signal } = this.#context;
    const { map } = this.#replicas;
    const { profile } = loader.layers;
    const isInForce = (): boolean =>
      loader.layers.profile === profile && loader.setup === state.setup && !signal.aborted;
    const agree = (members: Member[]): boolean =>
      members.every((each) => each.profile === this.#profileMark() || Date.now() - each.seenAt > AWAY_COUNTS_MS);
    const leftovers = (): Values => {
      const shared = this.#sharedChoices();
      const outdated = [...difference(shared, choiceValues(state))].filter(([key]) => shared.has(key));
      return new Map([...settledUsers(map, profile), ...outdated]);
    };
    const sources = [map.entries, profile];
    if (isSame(sources, this.#settled) || !agree(this.#replicas.members) || !isInForce()) return;
    if (leftovers().size === 0) return void (this.#settled = sources);
    await this.#replicas.change(({ offer }) =>
      this.#commands(async () => {
        await this.#giveChoices();
        await loop.settled();
        if (agree(await this.#replicas.sendHeartbeat()) && isInForce()) await offer(leftovers());
      }),
    );
  }

  /** With the version, as an older one would drop the fields that it does not know. */
  #profileMark(): string {
    const { profile } = this.#context.loader.layers;
    if (this.#mark?.of !== profile)
      this.#mark = { of: profile, text: markOf([profile.users, profile.pools, PACKAGE.version]) };
    return this.#mark.text;
  }
}

function isSame(these: unknown[], those: unknown[]): boolean {
  return these.every((each, index) => each === those[index]);
}
