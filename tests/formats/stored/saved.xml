<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="Every_key" name="Every key">
    <annotation>
      <symepi xmlns="urn:symepi:sbml:1" description="&quot;Linear, so that the tests know its solution.&quot;" source="&quot;Made up&quot;" infected="[&quot;I_child&quot;, &quot;I_adult&quot;]" size="1000.0" />
    </annotation>
    <listOfCompartments>
      <compartment id="compartment" size="1" spatialDimensions="3" constant="true">
        <annotation>
          <symepi xmlns="urn:symepi:sbml:1" placeholder="true" />
        </annotation>
      </compartment>
    </listOfCompartments>
    <listOfSpecies>
      <species id="I_child" name="I[child]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="1" />
      <species id="I_adult" name="I[adult]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="2" />
      <species id="R_child" name="R[child]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="R_adult" name="R[adult]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="V_0" name="V[0]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="4" />
      <species id="V_1" name="V[1]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
      <species id="B_child" name="B[child]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
      <species id="B_adult" name="B[adult]" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
      <species id="A" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" initialAmount="0" />
      <species id="x" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="true" constant="false" initialAmount="1" />
      <species id="y" compartment="compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" name="decay rate" constant="false" value="0.5">
        <annotation>
          <symepi xmlns="urn:symepi:sbml:1" range="[0.4, 0.7]" />
        </annotation>
      </parameter>
      <parameter id="half" constant="true" value="0.5">
        <annotation>
          <symepi xmlns="urn:symepi:sbml:1" range="[0.0, 1.0]" />
        </annotation>
      </parameter>
      <parameter id="first" constant="true" />
      <parameter id="level" constant="false" />
      <parameter id="ramp" constant="false" />
      <parameter id="gamma_child" name="gamma[child]" constant="true" value="0.25" />
      <parameter id="gamma_adult" name="gamma[adult]" constant="true" value="0.125" />
      <parameter id="weight_child" name="weight[child]" constant="true" value="1" />
      <parameter id="weight_adult" name="weight[adult]" constant="true" value="10" />
      <parameter id="C_child_child" name="C[child,child]" constant="true" value="1" />
      <parameter id="C_child_adult" name="C[child,adult]" constant="true" value="2" />
      <parameter id="C_adult_child" name="C[adult,child]" constant="true" value="3" />
      <parameter id="C_adult_adult" name="C[adult,adult]" constant="true" value="4" />
      <parameter id="M_0_0" name="M[0,0]" constant="true" value="0" />
      <parameter id="M_0_1" name="M[0,1]" constant="true" value="0.75" />
      <parameter id="M_1_0" name="M[1,0]" constant="true" value="0" />
      <parameter id="M_1_1" name="M[1,1]" constant="true" value="0" />
      <parameter id="N_child" name="N[child]" constant="false" />
      <parameter id="N_adult" name="N[adult]" constant="false" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="R_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <cn>3</cn>
            <ci>I_child</ci>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="R_adult">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <cn>3</cn>
            <ci>I_adult</ci>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="y">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <ci>half</ci>
        </math>
      </initialAssignment>
      <initialAssignment symbol="first">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>x</ci>
            <cn>1</cn>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="level">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <cn>1</cn>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn>0</cn>
              </apply>
            </piece>
            <piece>
              <cn>1</cn>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn>1</cn>
              </apply>
            </piece>
            <otherwise>
              <cn>3</cn>
            </otherwise>
          </piecewise>
        </math>
      </assignmentRule>
      <assignmentRule variable="ramp">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <cn>0</cn>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn>0</cn>
              </apply>
            </piece>
            <piece>
              <apply>
                <plus />
                <cn>0</cn>
                <apply>
                  <divide />
                  <apply>
                    <times />
                    <apply>
                      <minus />
                      <cn>1.5</cn>
                      <cn>0</cn>
                    </apply>
                    <apply>
                      <minus />
                      <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                      <cn>0</cn>
                    </apply>
                  </apply>
                  <apply>
                    <minus />
                    <cn>2</cn>
                    <cn>0</cn>
                  </apply>
                </apply>
              </apply>
              <apply>
                <lt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn>2</cn>
              </apply>
            </piece>
            <otherwise>
              <cn>1.5</cn>
            </otherwise>
          </piecewise>
        </math>
      </assignmentRule>
      <assignmentRule variable="N_child">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>I_child</ci>
            <ci>R_child</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="N_adult">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>I_adult</ci>
            <ci>R_adult</ci>
          </apply>
        </math>
      </assignmentRule>
      <rateRule variable="x">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <apply>
              <times />
              <ci>k</ci>
              <ci>x</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="recovery_child" name="recovery[child]" reversible="false">
        <listOfReactants>
          <speciesReference species="I_child" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_child" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma_child</ci>
              <ci>I_child</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery_adult" name="recovery[adult]" reversible="false">
        <listOfReactants>
          <speciesReference species="I_adult" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_adult" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma_adult</ci>
              <ci>I_adult</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="travel_0_0" name="travel[0,0]" reversible="false">
        <listOfReactants>
          <speciesReference species="V_0" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V_0" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>M_0_0</ci>
              <ci>V_0</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="travel_0_1" name="travel[0,1]" reversible="false">
        <listOfReactants>
          <speciesReference species="V_0" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V_1" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>M_0_1</ci>
              <ci>V_0</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="travel_1_0" name="travel[1,0]" reversible="false">
        <listOfReactants>
          <speciesReference species="V_1" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V_0" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>M_1_0</ci>
              <ci>V_1</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="travel_1_1" name="travel[1,1]" reversible="false">
        <listOfReactants>
          <speciesReference species="V_1" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V_1" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>M_1_1</ci>
              <ci>V_1</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="arrival" reversible="false">
        <listOfProducts>
          <speciesReference species="A" stoichiometry="2" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus />
              <ci>level</ci>
              <ci>ramp</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mixing_child" name="mixing[child]" reversible="false">
        <listOfProducts>
          <speciesReference species="B_child" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus />
              <apply>
                <times />
                <ci>C_child_child</ci>
                <ci>weight_child</ci>
              </apply>
              <apply>
                <times />
                <ci>C_child_adult</ci>
                <ci>weight_adult</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mixing_adult" name="mixing[adult]" reversible="false">
        <listOfProducts>
          <speciesReference species="B_adult" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus />
              <apply>
                <times />
                <ci>C_adult_child</ci>
                <ci>weight_child</ci>
              </apply>
              <apply>
                <times />
                <ci>C_adult_adult</ci>
                <ci>weight_adult</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="dose" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>0.5</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>1</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="y">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>y</ci>
                <ci>first</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="dose_2" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>1.5</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>1</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="y">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>y</ci>
                <ci>first</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="alarm" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <lt />
              <ci>x</ci>
              <cn>0.5</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn>2</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="k">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <times />
                <cn>2</cn>
                <ci>k</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
