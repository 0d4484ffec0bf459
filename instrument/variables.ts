import type { Binding, NodePath, Scope } from '@babel/traverse';
import * as t from '@babel/types';

export interface Variable {
  binding: Binding;
  /** Set when it is both reassigned and captured: the block whose token stands for its scope. */
  home: t.Node | undefined;
  isModuleLevel: boolean;
  /** It holds an object that belongs to one call alone. */
  isPrivate?: boolean;
}

/** Maps each identifier that reads, assigns or declares a variable to that variable. */
export function findVariables(program: NodePath<t.Program>): Map<t.Node, Variable> {
  const variables = new Map<t.Node, Variable>();
  const seen = new Set<Scope>();
  const addScope = ({ scope }: NodePath): void => {
    if (seen.has(scope)) return;
    seen.add(scope);
    for (const binding of Object.values(scope.bindings)) {
      if (binding.scope !== scope) continue;
      const variable = { binding, home: homeOf(binding), isModuleLevel: !scope.getFunctionParent() };
      variables.set(binding.identifier, variable);
      for (const { node } of binding.referencePaths) if (t.isIdentifier(node)) variables.set(node, variable);
      for (const { node } of binding.constantViolations) {
        const targets = t.getBindingIdentifiers(t.isForXStatement(node) ? node.left : node, true)[
          binding.identifier.name
        ];
        for (const target of targets ?? []) variables.set(target, variable);
      }
    }
  };
  addScope(program);
  program.traverse({ Scopable: addScope });
  return variables;
}

const GIVEN_TO_MODULES = /^(?:arguments|exports|module|require|__dirname|__filename)$/;

/** The names that a file assigns and never declares, as `next = …` does when its `var` was forgotten. */
export function findAssignedGlobals(program: NodePath<t.Program>, variables: Map<t.Node, Variable>): Set<string> {
  const names = new Set<string>();
  if ([...variables.values()].some(({ binding }) => binding.identifier.name === 'globalThis')) return names;
  t.traverseFast(program.node, (node) => {
    const target = node.type === 'AssignmentExpression' ? node.left : undefined;
    if (target?.type === 'Identifier' && !variables.has(target) && !GIVEN_TO_MODULES.test(target.name))
      names.add(target.name);
  });
  return names;
}

function homeOf(binding: Binding): t.Node | undefined {
  if (binding.constant || binding.kind === 'const' || binding.kind === 'module' || binding.kind === 'local')
    return undefined;
  const owner = binding.scope.getFunctionParent();
  const isCaptured = [...binding.referencePaths, ...binding.constantViolations].some(
    ({ scope }) => scope.getFunctionParent() !== owner,
  );
  // Each turn of a loop has its own copy of a variable from the loop's head.
  if (!isCaptured || t.isFor(binding.scope.block)) return undefined;
  const { block, path } = binding.scope;
  if (t.isProgram(block) || t.isBlockStatement(block) || t.isStaticBlock(block)) return block;
  if (t.isFunction(block) || t.isCatchClause(block)) return block.body;
  return path.findParent((parent) => parent.isBlockStatement() || parent.isProgram() || parent.isStaticBlock())?.node;
}
