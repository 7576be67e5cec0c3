import type { Config } from '../../config/config.ts';
import { configOf, loadLayers } from '../../config/layers.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { createLog } from '../../lib/log.ts';
import { formatEndpoint, reachable } from '../../lib/net/endpoint.ts';
import { someOf } from '../../lib/text.ts';
import { findUser } from '../../users/edits.ts';
import { print, shellWord, type Common } from '../options.ts';
import { writtenProfile } from '../written-profile.ts';

/** Programs disagree on which spelling they read, so each is set in both. */
const NAMES = ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy'].flatMap((name) => [name, name.toUpperCase()]);
const LOCAL = ['localhost', '127.0.0.1', '::1'];

export async function env(options: Common & { user?: string; unset?: boolean }): Promise<void> {
  if (options.unset) {
    const proxies = NAMES.filter((name) => name.toLowerCase() !== 'no_proxy');
    return print(options, Object.fromEntries(proxies.map((name) => [name, null])), () => `unset ${proxies.join(' ')}`);
  }
  const { config } = configOf(await loadLayers(await writtenProfile(options), options.dir, createLog()));
  const login = loginOf(config, options.user);
  const at = (name: 'socks' | 'http'): string => login + formatEndpoint(reachable(config.listen[name]));
  const exceptions = (process.env.no_proxy ?? process.env.NO_PROXY ?? '').split(',').filter(Boolean);
  const values: Record<string, string> = {
    http_proxy: `http://${at('http')}`,
    https_proxy: `http://${at('http')}`,
    all_proxy: `socks5h://${at('socks')}`,
    no_proxy: [...new Set([...exceptions, ...LOCAL])].join(),
  };
  const variables = NAMES.map((name) => [name, values[name.toLowerCase()] ?? ''] as const);
  print(options, Object.fromEntries(variables), () =>
    variables.map(([name, value]) => `export ${name}=${shellWord(value)}`).join('\n'),
  );
}

/** A password is printed only for a user who is named. */
function loginOf({ needsLogin, users }: Config, name?: string): string {
  if (name === undefined && !needsLogin) return '';
  if (name === undefined) {
    const names = users.flatMap(({ name, password }) => (password ? name : []));
    const known = names.length > 0 ? `, one of ${someOf(names)}` : '';
    throw new ExitpoolError('bad_input', `The proxy asks for a login. Name a user with --user${known}.`);
  }
  const user = findUser(users, name);
  if (!user.password) throw new ExitpoolError('bad_input', `${user.name} has no password, only a port of their own.`);
  return `${encodeURIComponent(user.name)}:${encodeURIComponent(user.password.reveal())}@`;
}
