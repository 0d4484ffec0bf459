/** The plugin as the agent loads it, on a cache miss. */
import type * as Generator from '../../instrument/printing/generator';
import * as plugin from '../../instrument/transform';

export function transform(request: plugin.TransformRequest): plugin.Transformed {
  return plugin.transform(request, (...given) =>
    (require(`${__dirname}/generator.js`) as typeof Generator).generateCode(...given),
  );
}
