/** What an operator can do with users. The API does it to a running cluster, and the commands to its files while none runs. */
import type { Config } from '../config/config.ts';
import type { Profile } from '../config/profile/profile.ts';
import { strangersIn } from '../config/references.ts';
import { namesUser } from '../routing/rule.ts';
import { findUser, newPassword, removedError, type GivenFields, type UserEdit } from '../users/edits.ts';
import { linksOf, wasLinked, type Links } from '../users/links.ts';
import type { User, UserField } from '../users/user.ts';
import { userDetails, userView, type Usage, type UserDetails } from './api/responses/users.ts';

const FIRST_USER = 'This is the first user: from now on SOCKS and HTTP ask every app for a name and a password.';

export interface UserKeeper {
  /** As of the last change. */
  read(): { profile: Profile; config: Config; usage: Usage };
  change(edit: UserEdit): Promise<void>;
  /** This machine's address, for links. */
  machine?: string;
}

export interface Outcome {
  message: string;
  warnings: string[];
}

export interface AddedUser extends UserDetails {
  /** Only one that was made up is shown, and only here. */
  password?: string;
  warnings: string[];
}

export interface NewLinks extends Links, Outcome {
  /** The new one, if the links held the old. */
  password?: string;
}

export class UserCommands {
  readonly #keeper: UserKeeper;

  constructor(keeper: UserKeeper) {
    this.#keeper = keeper;
  }

  list(withRemoved = false): UserDetails[] {
    const { profile, config, usage } = this.#keeper.read();
    const removed = (withRemoved ? this.#removed() : []).map((user): UserDetails => ({
      ...userView(user, usage, profile.levels),
      status: 'removed',
      overrides: [],
      from_level: [],
      links_hold_password: false,
    }));
    return [...config.users.map((user) => userDetails(user, usage, profile)), ...removed];
  }

  details(name: string): UserDetails {
    const { profile, usage } = this.#keeper.read();
    return userDetails(this.#find(name), usage, profile);
  }

  /** A user who would have no way in gets a password. */
  async add(name: string, given: GivenFields): Promise<AddedUser> {
    const warnings = this.#loginWarnings();
    const password = (given.password ?? given.port ?? undefined) === undefined ? newPassword() : undefined;
    await this.#keeper.change({ type: 'add', name, fields: { ...given, ...(password && { password }) } });
    return { ...this.details(name), password, warnings };
  }

  async set(name: string, fields: GivenFields): Promise<UserDetails> {
    await this.#keeper.change({ type: 'set', name, fields });
    return this.details(name);
  }

  async remove(name: string): Promise<Outcome> {
    await this.#keeper.change({ type: 'remove', name });
    const { routing, users } = this.#keeper.read().config;
    const naming = routing.rules.filter((rule) => namesUser(rule, name));
    const lockedOut =
      users.length > 0 ? [] : ['No user is left, so nobody can connect. `exitpool users unlock` drops the login.'];
    return { message: `${name} is removed`, warnings: [...strangersIn(naming, users), ...lockedOut] };
  }

  async restore(given: string, field?: UserField): Promise<Outcome> {
    const { name, status, overrides } = findUser(this.list(true), given);
    const undone = overrides.filter((each) => !field || each.field === field).map((each) => each.field);
    const warnings = this.#loginWarnings();
    await this.#keeper.change({ type: 'restore', name, field });
    const isPasswordBack = (status === 'removed' || undone.includes('password')) && this.#find(name).password;
    if (isPasswordBack) warnings.push("The profile's password works again, and so does any old link that holds it.");
    if (status === 'removed') return { message: `${name} is back, as the profile has them`, warnings };
    if (undone.length === 0) return { message: `${name} has no override${field ? ` of ${field}` : ''}`, warnings };
    return { message: `${name} follows the profile again: ${undone.join(', ')}`, warnings };
  }

  async links(name: string, host?: string): Promise<Links> {
    const { config } = this.#keeper.read();
    const user = this.#find(name);
    // Revoking must know of these links after a share port has come. A full disk is no reason to withhold them.
    if (!config.listen.share && user.password && !wasLinked(user))
      await this.#keeper.change({ type: 'linkPassword', name }).catch(() => {});
    return linksOf(config, user, { asked: host, machine: this.#keeper.machine });
  }

  async revoke(given: string, host?: string): Promise<NewLinks> {
    const offered = newPassword();
    await this.#keeper.change({ type: 'revoke', name: given, password: offered });
    const { name, password, port } = this.#find(given);
    const isTaken = password?.reveal() === offered;
    const ownPort = `The link to ${name}'s own port holds no secret, so it still works. To end that, change port or allow.`;
    return {
      ...(await this.links(name, host)),
      password: isTaken ? offered : undefined,
      message: `${name} has new links${isTaken ? ' and a new password, as the old links held it' : ''}`,
      warnings: port ? [ownPort] : [],
    };
  }

  async unlock(): Promise<Outcome> {
    if (!this.#keeper.read().config.needsLogin)
      return { message: 'the proxy ports ask for no password, so nothing has changed', warnings: [] };
    await this.#keeper.change({ type: 'unlock' });
    return { message: 'the proxy ports no longer ask for a password', warnings: [] };
  }

  #find(name: string): User {
    const removed = this.#removed().find((each) => each.name.toLowerCase() === name.toLowerCase());
    if (removed) throw removedError(removed.name);
    return findUser(this.#keeper.read().config.users, name);
  }

  #removed(): Profile['users'] {
    const { profile, config } = this.#keeper.read();
    const present = new Set(config.users.map(({ name }) => name));
    return profile.users.filter(({ name }) => !present.has(name));
  }

  #loginWarnings(): string[] {
    return this.#keeper.read().config.needsLogin ? [] : [FIRST_USER];
  }
}
