/** Whether the gateway would let a client in, before any rule is asked. */
import type { Layout } from '../../cluster/topology/layout.ts';
import { portPlansOf } from '../../cluster/topology/listeners.ts';
import type { Config } from '../../config/config.ts';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { Admission } from '../../gateway/listeners/admission.ts';
import { isLoopback } from '../../lib/net/endpoint.ts';
import { didYouMean } from '../../lib/text.ts';
import { within } from '../../routing/address.ts';
import { usersNamedIn } from '../../routing/rule.ts';
import type { Bar } from '../../users/access.ts';
import { denialOf, type Denial } from '../../users/denial.ts';
import type { User } from '../../users/user.ts';

export const THIS_CLIENT = '127.0.0.1';

export interface Gate {
  config: Config;
  layout: Layout;
  barOf(user: User): Bar | undefined;
}

interface Reception {
  denial?: Denial;
  user?: User;
  /** They come in on a port that other machines can reach. */
  isRemote?: boolean;
  warnings: string[];
}

/** One port that takes them is enough. A question about nobody in particular is one about the rules, and is let in. */
export function receptionOf(asked: { client?: string; user?: string; at?: number }, gate: Gate): Reception {
  const { config, layout } = gate;
  const { client = THIS_CLIENT, user: name } = asked;
  const user = config.users.find((each) => each.name === name);
  const warnings: string[] = [];
  const dependsOnUser =
    config.routing.rules.some((rule) => usersNamedIn(rule).length > 0) || config.users.some(({ pool }) => pool);
  if (name === undefined && config.needsLogin && dependsOnUser)
    warnings.push('The proxy asks for a login. This is the route of a user who has no rule or pool of their own.');
  if (name !== undefined && !config.needsLogin)
    warnings.push('There are no users, so any login passes, and no rule for a user matches.');
  if (name === undefined && asked.client === undefined) return { warnings };

  const isLocal = isLoopback(client);
  const ports = portPlansOf(config, layout).filter((port) => isOpenTo(port, user) && (isLocal || port.isRemote));
  // Docker shows apps on the host as its network's router.
  const seenAs = isLocal && layout.network ? layout.network.router : client;
  const port = ports.find((each) => new Admission(each).admits(seenAs, user?.name));
  if (ports.length === 0) warnings.push(`${client} cannot reach the proxy, which listens on loopback only.`);
  const isAdmitted = ports.length > 0 ? port !== undefined : !user?.allow || within(user.allow)(client);
  const needsLogin = config.needsLogin && name !== undefined;
  const denial = denialOf(
    { client, isAdmitted, needsLogin },
    user && { user, bar: gate.barOf(user), timeZone: config.routing.timezone, at: asked.at },
  );
  if (denial?.cause === 'no_login')
    warnings.push(
      `There is no user "${name}".${didYouMean(
        name ?? '',
        config.users.map((each) => each.name),
      )}`,
    );
  return { denial, user, isRemote: port?.isRemote, warnings };
}

function isOpenTo({ kind, owner }: PortPlan, user?: User): boolean {
  if (owner !== undefined) return owner === user?.name;
  return kind === 'share' ? user !== undefined : !user || user.password !== undefined;
}
