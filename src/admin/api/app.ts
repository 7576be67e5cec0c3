import { serializerCompiler, validatorCompiler } from '@fastify/type-provider-zod';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifySchemaValidationError } from 'fastify';
import { ExitpoolError, isDiskFull, messageOf, type ErrorCode } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';

const STATUSES: Record<ErrorCode, number> = {
  bad_input: 400,
  not_found: 404,
  conflict: 409,
  unavailable: 503,
  failed: 500,
};

export function failure(code: string, message: string): object {
  return { error: { code, message } };
}

/** A Fastify with no routes yet, which reads requests and words its errors as the whole admin port does. */
export function createApp(log: Log): FastifyInstance {
  const app = Fastify({
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2000 },
    // Named here, since Fastify would otherwise load Ajv for its own.
    schemaController: {
      compilersFactory: {
        buildValidator: () => validatorCompiler as never,
        buildSerializer: () => serializerCompiler as never,
      },
    },
    schemaErrorFormatter: refusalOf,
    frameworkErrors: (_, __, reply: FastifyReply) =>
      void reply.code(400).send(failure('bad_input', 'The URL is malformed.')),
  });
  app.addHook(
    'onSend',
    async (_, reply) => void reply.header('cache-control', reply.getHeader('cache-control') ?? 'no-store'),
  );
  app.setNotFoundHandler((_, reply) => reply.code(404).send(failure('not_found', 'There is no such route.')));
  app.setErrorHandler((error, _, reply) => {
    if (error instanceof ExitpoolError)
      return reply.code(STATUSES[error.code]).send(failure(error.code, error.message));
    if (isDiskFull(error))
      return reply
        .code(507)
        .send(
          failure('disk_full', "The disk is full, so nothing was changed. Free some space in the cluster's folder."),
        );
    const status = (error as { statusCode?: number }).statusCode ?? 500;
    if (status >= 500) log.error(`an API request failed: ${messageOf(error)}`);
    return reply.code(status).send(failure(status >= 500 ? 'failed' : 'bad_input', messageOf(error)));
  });
  const parseJson = app.getDefaultJsonParser('error', 'error');
  // Scripts often name the type and send no body, and `curl -d` names the wrong type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string' }, (request, body: string, done) => {
    if (!body.trim()) return done(null, {});
    void parseJson(request, body, (error, value) =>
      done(error && new ExitpoolError('bad_input', 'The body is not valid JSON.'), value),
    );
  });
  return app;
}

function refusalOf(issues: FastifySchemaValidationError[]): ExitpoolError {
  const placeOf = (pointer: string): string => pointer.slice(1).replaceAll('/', '.') || 'the request';
  return new ExitpoolError(
    'bad_input',
    issues.map(({ instancePath, message }) => `${placeOf(instancePath)}: ${message}`).join('; '),
  );
}
