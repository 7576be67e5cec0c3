import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { labelOf, newRule, readNewRule } from '../../../config/added-rules.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text.ts';
import { readAskedMoment } from '../../../routing/moments.ts';
import { findUser } from '../../../users/edits.ts';
import { addedRuleView, currentRules, timedRulesOf } from '../responses/rules.ts';
import { barIn } from '../responses/users.ts';
import { whereTo, type Answer } from '../../diagnostics/route-test.ts';
import { plainRoute, route } from '../route.ts';

/** Each change checks and stores them all again. */
const MAX_RULES = 2000;

const question = z.looseObject({
  destination: z.string().describe('HOST, HOST:PORT or a URL'),
  network: z.enum(['tcp', 'udp']).optional(),
  client: z.string().optional(),
  user: z.string().optional(),
  user_agent: z.string().optional(),
  at: z.string().max(100).optional().describe('A moment, or a day and a time such as "sat 22:30"'),
});

export const ruleRoutes = [
  plainRoute(
    'GET /api/load-balancer/rules',
    'The rules that were added here, in the order that they apply',
    ({ loader, state }) => ({
      rules: currentRules(loader.layers, Date.now()).map((rule) => {
        const label = labelOf(rule);
        return addedRuleView(
          rule,
          state.setup.notes.filter((note) => note.startsWith(label)),
        );
      }),
    }),
  ),
  route('POST /api/load-balancer/rules', 'Add a rule; answers once it applies', newRule, async (supervisor, given) => {
    const { rule, warnings } = readNewRule(given, randomBytes(4).toString('hex'), supervisor.state.setup.config);
    await supervisor.changes.changeRules((rules) => {
      if (rules.length >= MAX_RULES)
        throw new ExitpoolError('conflict', `There are ${MAX_RULES} rules already, which is the limit.`);
      return [...rules, rule];
    });
    return addedRuleView(rule, warnings);
  }),
  route(
    'GET /api/users/:name/rules',
    "The timed rules that name a user, the profile's too",
    z.strictObject({ name: z.string() }),
    ({ loader, state }, { name }) =>
      timedRulesOf(findUser(state.setup.config.users, name).name, loader.layers, Date.now()),
  ),
  route(
    'DELETE /api/load-balancer/rules/:id',
    'Remove a rule',
    z.object({ id: z.string() }),
    async (supervisor, { id }) => {
      await supervisor.changes.changeRules((rules) => {
        if (!rules.some((rule) => rule.id === id)) throw new ExitpoolError('not_found', `There is no rule "${id}".`);
        return rules.filter((rule) => rule.id !== id);
      });
      return { message: `rule ${id} is removed` };
    },
  ),
  route(
    'GET /api/route',
    'Where a destination goes, and which rule says so',
    question,
    async (supervisor, { destination, network, client, user, user_agent: userAgent, ...rest }): Promise<Answer> => {
      const { at: asked, ...unknown } = rest;
      if (user) await supervisor.metering.poll();
      const { state, layout } = supervisor;
      const { config, routes } = state.setup;
      const at = asked ? readAskedMoment(asked, config.routing.timezone, Date.now(), 'at') : Date.now();
      const answer = await whereTo(
        { destination, network, client, user, userAgent, at },
        {
          config,
          layout,
          routes,
          pools: supervisor.topology.pools,
          pointers: state.intent.pointers,
          barOf: (each) => barIn(state, each, at),
        },
      );
      const ignored = Object.keys(unknown).map(
        (key) => `"${key}" is ignored: there is no such key.${didYouMean(key, Object.keys(question.shape))}`,
      );
      return { ...answer, warnings: [...ignored, ...answer.warnings] };
    },
  ),
];
