import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { byPriority, labelOf, newRule, readNewRule } from '../../../config/added-rules.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { didYouMean } from '../../../lib/text.ts';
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
});

export const ruleRoutes = [
  plainRoute(
    'GET /api/load-balancer/rules',
    'The rules that were added here, in the order that they apply',
    ({ loader, state }) => ({
      rules: byPriority(loader.layers.addedRules).map((rule) => {
        const label = labelOf(rule);
        return { ...rule, warnings: state.setup.notes.filter((note) => note.startsWith(label)) };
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
    return { ...rule, warnings };
  }),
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
    async (supervisor, { destination, network, client, user, user_agent: userAgent, ...unknown }): Promise<Answer> => {
      if (user) await supervisor.metering.poll();
      const { state, layout } = supervisor;
      const { config, routes } = state.setup;
      const answer = await whereTo(
        { destination, network, client, user, userAgent },
        { config, layout, routes, pointers: state.intent.pointers, barOf: (each) => barIn(state, each) },
      );
      const ignored = Object.keys(unknown).map(
        (key) => `"${key}" is ignored: there is no such key.${didYouMean(key, Object.keys(question.shape))}`,
      );
      return { ...answer, warnings: [...ignored, ...answer.warnings] };
    },
  ),
];
