/**
 * Prints rewritten JavaScript with each node on its own line of the source. Babel's generator does the same, but it
 * takes longer than the parser, and as long again to load. It is kept for types, JSX, comments and source maps.
 */
import type * as t from '@babel/types';
import { ExpressionPrinter } from './expressions';
import { Binding } from './precedence';

class Printer extends ExpressionPrinter {
  constructor(private readonly source: string) {
    super();
  }

  program(node: t.Program): string {
    if (node.interpreter) {
      this.text += `#!${node.interpreter.value}`;
      this.reach(2);
    }
    this.body(node);
    return this.text;
  }

  protected block(node: t.BlockStatement | t.StaticBlock): void {
    this.text += '{';
    this.body(node);
    this.close(node, '}');
  }

  private body(node: t.Program | t.BlockStatement | t.StaticBlock): void {
    for (const { value, loc } of node.type === 'StaticBlock' ? [] : node.directives) {
      this.reach(loc!.start.line);
      this.literal(value);
      this.text += ';';
    }
    this.statements(node.body);
  }

  private statements(nodes: readonly t.Statement[]): void {
    for (let i = 0; i < nodes.length; i++) this.statement(nodes[i]);
  }

  private statement(node: t.Statement): void {
    if (node.loc) this.reach(node.loc.start.line);
    switch (node.type) {
      case 'ExpressionStatement':
        this.startStatement();
        return this.part('', node.expression, ';');
      case 'VariableDeclaration':
        this.declaration(node);
        this.text += ';';
        return;
      case 'ReturnStatement':
      case 'ThrowStatement':
        this.text += node.type === 'ReturnStatement' ? 'return ' : 'throw ';
        this.afterKeyword(() => this.part('', node.argument, ''));
        this.text += ';';
        return;
      case 'BlockStatement':
        return this.block(node);
      case 'IfStatement':
        this.part('if (', node.test, ') ');
        this.statement(node.consequent);
        if (!node.alternate) return;
        this.text += ' else ';
        return this.statement(node.alternate);
      case 'FunctionDeclaration':
        return this.function(node);
      default:
        return this.rareStatement(node);
    }
  }

  private rareStatement(node: t.Statement): void {
    switch (node.type) {
      case 'ForStatement':
        this.loopHead('for (', node.init);
        this.part('; ', node.test, '; ');
        this.part('', node.update, ') ');
        return this.statement(node.body);
      case 'ForInStatement':
      case 'ForOfStatement':
        this.loopHead(node.type === 'ForOfStatement' && node.await ? 'for await (' : 'for (', node.left);
        this.text += node.type === 'ForOfStatement' ? ' of ' : ' in ';
        this.expression(node.right);
        this.text += ') ';
        return this.statement(node.body);
      case 'WhileStatement':
        this.part('while (', node.test, ') ');
        return this.statement(node.body);
      case 'DoWhileStatement':
        this.text += 'do ';
        this.statement(node.body);
        return this.part(' while (', node.test, ');');
      case 'WithStatement':
        this.part('with (', node.object, ') ');
        return this.statement(node.body);
      case 'LabeledStatement':
        this.text += `${node.label.name}: `;
        return this.statement(node.body);
      case 'BreakStatement':
      case 'ContinueStatement':
        this.text += `${node.type === 'BreakStatement' ? 'break' : 'continue'} ${node.label?.name ?? ''};`;
        return;
      case 'SwitchStatement':
        return this.switch(node);
      case 'TryStatement':
        return this.try(node);
      case 'ClassDeclaration':
        return this.class(node);
      case 'EmptyStatement':
      case 'DebuggerStatement':
        this.text += node.type === 'EmptyStatement' ? ';' : 'debugger;';
        return;
      default:
        return this.importOrExport(node);
    }
  }

  private importOrExport(node: t.Statement): void {
    if (node.type === 'ExportDefaultDeclaration') {
      const { declaration } = node;
      this.text += 'export default ';
      if (declaration.type.endsWith('Declaration')) return this.statement(declaration as t.Statement);
      this.startStatement();
      this.expression(declaration);
    } else if (node.type === 'ExportNamedDeclaration' && node.declaration) {
      this.text += 'export ';
      return this.statement(node.declaration);
    } else if (/^(?:Import|Export)/.test(node.type)) {
      // These are never rewritten.
      this.quote(this.source.slice(node.start!, node.end!), node.loc!);
      if (this.source[node.end! - 1] === ';') return;
    } else throw new Error(`the printer does not know a ${node.type}`);
    this.text += ';';
  }

  /** An expression that may be missing, between two pieces of text. */
  private part(before: string, node: t.Node | null | undefined, after: string): void {
    this.text += before;
    if (node) this.expression(node, Binding.Sequence);
    this.text += after;
  }

  private declaration({ kind, declarations }: t.VariableDeclaration): void {
    for (let i = 0; i < declarations.length; i++) {
      const { id, init } = declarations[i];
      this.text += i === 0 ? `${kind} ` : ', ';
      this.expression(id);
      if (!init) continue;
      this.text += ' = ';
      this.expression(init);
    }
  }

  private loopHead(keyword: string, node: t.Node | null | undefined): void {
    this.text += keyword;
    // Such a name may have been written with an escape, and would now be a keyword.
    if (node?.type === 'Identifier' && /^(?:async|let)$/.test(node.name)) return this.part('(', node, ')');
    if (node?.type !== 'VariableDeclaration') return this.part('', node, '');
    if (node.loc) this.reach(node.loc.start.line);
    this.declaration(node);
  }

  private switch(node: t.SwitchStatement): void {
    this.part('switch (', node.discriminant, ') {');
    for (const { test, consequent, loc } of node.cases) {
      this.reach(loc!.start.line);
      this.part(test ? 'case ' : 'default', test, ': ');
      this.statements(consequent);
    }
    this.close(node, '}');
  }

  private try({ block, handler, finalizer }: t.TryStatement): void {
    this.text += 'try ';
    this.block(block);
    if (handler) {
      this.part(handler.param ? ' catch (' : ' catch', handler.param, handler.param ? ') ' : ' ');
      this.block(handler.body);
    }
    if (!finalizer) return;
    this.text += ' finally ';
    this.block(finalizer);
  }
}

export function print(program: t.Program, source: string): string {
  return new Printer(source).program(program);
}
