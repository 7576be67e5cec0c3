import { jsonSchemaTransform } from '@fastify/type-provider-zod';
import { z } from 'zod';
import { silentLog } from '../../lib/log.ts';
import { PACKAGE } from '../../lib/package.ts';
import { createApp } from './app.ts';
import { schemaOf, type Route } from './route.ts';

const refusal = z.object({ error: z.object({ code: z.string(), message: z.string() }) }).describe('Why it was refused');

/** The plugin must see each route being added, and is too heavy to load at every start. So it gets an app of its own. */
export async function openApiOf(routes: Route[]): Promise<object> {
  const app = createApp(silentLog);
  await app.register(import('@fastify/swagger'), {
    transform: jsonSchemaTransform,
    openapi: {
      openapi: '3.1.0',
      info: { title: 'exitpool', version: PACKAGE.version, description: PACKAGE.description },
      security: [{ admin: [] }],
      components: { securitySchemes: { admin: { type: 'http', scheme: 'basic' } } },
    },
  });
  for (const route of routes) {
    const { method, path, summary } = route;
    const name = path.replace('/api', '').replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase());
    const response = { 200: z.unknown().describe(summary), default: refusal };
    const schema = { ...schemaOf(route), summary, operationId: method.toLowerCase() + name, response };
    app.route({ method, url: path, schema, handler: () => undefined });
  }
  await app.ready();
  return withOptionalBodies(app.swagger());
}

type Paths = Record<string, Record<string, { requestBody?: RequestBody }>>;
type RequestBody = { required: boolean; content: Record<string, { schema: { required?: string[] } }> };

/** The plugin calls every body required. Ours is, only when one of its fields is. */
function withOptionalBodies(document: { paths?: object }): object {
  for (const { requestBody: body } of Object.values(document.paths as Paths).flatMap((path) => Object.values(path)))
    if (body) body.required = Object.values(body.content).some(({ schema }) => schema.required?.length);
  return document;
}
